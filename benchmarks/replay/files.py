"""One simulated log, written as a plain table or as Vowpal Wabbit text."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

ARMS, COUNTRIES = 10, 8
_PIECE = 20_000


def _events(count: int) -> Iterator[tuple[int, int, int, float]]:
    """Uniform choices at a click rate near 1%: arm, click, country and price."""
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.5, ARMS) + rng.normal(0, 0.4, (COUNTRIES, ARMS))
    for start in range(0, count, _PIECE):
        size = min(_PIECE, count - start)
        arm, country = rng.integers(ARMS, size=size), rng.integers(COUNTRIES, size=size)
        price = rng.lognormal(3, 0.5, size).round(2)
        click = (rng.random(size) < 0.008 * np.exp(effects[country, arm])).astype(int)
        yield from zip(arm.tolist(), click.tolist(), country.tolist(), price.tolist(), strict=True)


def write_table(path: Path, count: int) -> None:
    with path.open("w") as file:
        file.write("timestamp,arm_id,click,propensity,country,price\n")
        file.writelines(
            f"{1_700_000_000 + second},ad{arm},{click},{1 / ARMS},c{country},{price}\n"
            for second, (arm, click, country, price) in enumerate(_events(count))
        )


def write_vw(path: Path, count: int, *, priced: bool) -> None:
    """Without prices, requests repeat, as they do when all features are categories."""
    actions = [
        [
            "".join(f"{f'0:{-click}:{1 / ARMS} ' * (arm == shown)}|Ad ad{arm}\n" for arm in range(ARMS))
            for click in (0, 1)
        ]
        for shown in range(ARMS)
    ]
    with path.open("w") as file:
        file.writelines(
            f"shared |User country=c{country}{f' price:{price}' * priced}\n{actions[arm][click]}\n"
            for arm, click, country, price in _events(count)
        )
