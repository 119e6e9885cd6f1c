"""Untidy features laid over a world. The truth and the draws stay the same, so regrets compare in pairs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Self

import numpy as np

from logucb_core.errors import SettingsError
from logucb_core.features import Arms, Features, Request
from logucb_core.simulation.world import Batch, Offer, Stage, Tracker, World

_USERS = 1_000_000


def _raw_units(features: Features) -> Features:
    """The first number becomes a price in cents; the others stay near 1."""
    numeric, vector = dict(features.numeric), features.vector
    if numeric:
        first = next(iter(numeric))
        numeric[first] = 5000 + 4000 * numeric[first]
    if vector is not None:
        vector = vector.copy()
        vector[..., 0] = 5000 + 4000 * vector[..., 0]
    return Features(numeric, features.categorical, vector)


def _constant(features: Features) -> Features:
    if features.vector is not None:
        column = np.full_like(features.vector[..., :1], 7)
        return features._replace(vector=np.concatenate([features.vector, column], axis=-1))
    if features.numeric or features.categorical:
        return Features({**features.numeric, "version": 7.0}, {**features.categorical, "site": "home"})
    return features


def _copied(features: Features) -> Features:
    """The first column of each type appears twice."""
    numeric, categorical, vector = dict(features.numeric), dict(features.categorical), features.vector
    if numeric:
        numeric["copied_number"] = next(iter(numeric.values()))
    if categorical:
        categorical["copied_category"] = next(iter(categorical.values()))
    if vector is not None:
        vector = np.concatenate([vector, vector[..., :1]], axis=-1)
    return Features(numeric, categorical, vector)


_CHANGES: Mapping[str, Callable[[Features], Features]] = {
    "raw-units": _raw_units,
    "constant-column": _constant,
    "copied-column": _copied,
}
NUISANCES = (*_CHANGES, "user-id")


def with_nuisance(world: World, nuisance: str) -> World:
    """A copy of `world` whose requests are made untidy by `nuisance`, one of `NUISANCES`. Tables stay clean.

    >>> from logucb_core.simulation import WORLDS
    >>> context, _ = next(with_nuisance(WORLDS["ads"], "user-id").batches(seed=0)).offer.requests[0]
    >>> sorted(context.categorical)
    ['segment', 'user']
    """
    if nuisance not in NUISANCES:
        raise SettingsError(f"the nuisance is {nuisance!r}; it must be one of {', '.join(NUISANCES)}")
    shared = {name: getattr(world, name) for name in World.__dataclass_fields__}
    return _Untidy(**shared, clean=world, nuisance=nuisance)


@dataclass(frozen=True, kw_only=True)
class _Untidy(World):
    clean: World
    nuisance: str

    @property
    def positions(self) -> int:
        return self.clean.positions

    @property
    def tabular(self) -> bool:
        return self.clean.tabular

    @property
    def arm_count(self) -> int:
        return self.clean.arm_count

    def stage(self, rng: np.random.Generator) -> Stage:
        return self._inner().stage(rng)

    def for_seed(self, seed: int) -> Self:
        drawn = self._inner().for_seed(seed)
        return replace(
            self, clean=drawn, **{name: getattr(drawn, name) for name in World.__dataclass_fields__}
        )

    def generator(self, seed: int, purpose: str) -> np.random.Generator:
        return self._inner().generator(seed, purpose)

    def tracker(self, seed: int) -> Tracker:
        return self._inner().tracker(seed)

    def _inner(self) -> World:
        """The clean world, with any changes that were made to this one."""
        given = {field.name for field in fields(self.clean) if field.init}
        return replace(
            self.clean, **{name: getattr(self, name) for name in given & {*World.__dataclass_fields__}}
        )

    def batches(self, seed: int) -> Iterator[Batch]:
        rng = self.generator(seed, "users")
        for batch in self._inner().batches(seed):
            if self.nuisance in _CHANGES:
                make = partial(_changed, batch.offer, _CHANGES[self.nuisance])
            else:
                # Log-uniform ids: a few users come back often, and most are seen once.
                users = (_USERS ** rng.random(len(batch.draws))).astype(int)
                make = partial(_with_users, batch.offer, users.tolist())
            yield batch._replace(offer=replace(batch.offer, make_requests=make))


def _with_users(offer: Offer, users: list[int]) -> list[Request]:
    return [
        (context._replace(categorical={**context.categorical, "user": f"u{user}"}), arms)
        for (context, arms), user in zip(offer.requests, users, strict=True)
    ]


def _changed(offer: Offer, change: Callable[[Features], Features]) -> list[Request]:
    contexts = {id(context): context for context, _ in offer.requests}
    new_contexts = {key: change(context) for key, context in contexts.items()}
    new_arms = {
        arms: Arms(
            arms.ids,
            arms.named and [change(features._replace(vector=None)) for features in arms.named],
            change(Features(vector=arms.vectors)).vector,
        )
        for arms in {arms for _, arms in offer.requests}
    }
    return [(new_contexts[id(context)], new_arms[arms]) for context, arms in offer.requests]
