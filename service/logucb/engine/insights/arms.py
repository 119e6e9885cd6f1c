"""Every arm that a model has shown or has registered, to search and to page through."""

import sys
from collections.abc import Callable
from typing import Any

from logucb.engine.errors import quoted
from logucb.engine.insights.copies import Copy
from logucb.wire.insights import ArmPage, ArmRecord
from logucb_core import InputError

_PAGE_ARMS, _MOST_ARMS = 100, 1000
# Clients refuse a message over 4 MiB unless told otherwise.
_PAGE_BYTES = 2 << 20
# The records are in order of id, and sorting keeps that order among ties.
_ORDERS: dict[str, Callable[[ArmRecord], Any]] = {
    "impressions": lambda arm: -arm.impressions,
    "click_rate": lambda arm: 1 if arm.click_rate is None else -arm.click_rate,
    "id": lambda arm: 0,
}


def arm_records(copy: Copy) -> list[ArmRecord]:
    """In order of id."""
    bandit = copy.bandit()
    shown, impressions = {arm.arm_id: arm for arm in bandit.top_arms(sys.maxsize)}, bandit.info().impressions
    records = []
    for arm_id in sorted(shown.keys() | copy.arms.keys()):
        record = ArmRecord(arm_id, 0, 0, 0.0, None, None, None, arm_id in copy.arms, copy.values.get(arm_id))
        if arm := shown.get(arm_id):
            share = arm.impressions / (impressions or 1)
            record = ArmRecord(arm_id, arm.impressions, arm.clicks, share, *arm[3:], *record[-2:])
        records.append(record)
    return records


def arm_page(records: list[ArmRecord], query: str, order_by: str, size: int, token: str) -> ArmPage:
    if (order := _ORDERS.get(order_by or "impressions")) is None:
        raise InputError(f"order_by is {quoted(order_by)}; it must be one of {', '.join(_ORDERS)}")
    if token and not (token.isascii() and token.isdigit() and len(token) < 10):
        raise InputError(f"page_token {quoted(token)} is not the next_page_token of any page")
    wanted, start = query.casefold(), int(token or 0)
    matches = sorted([arm for arm in records if wanted in arm.arm_id.casefold()], key=order)
    page, room = [], _PAGE_BYTES
    for arm in matches[start : start + min(size or _PAGE_ARMS, _MOST_ARMS)]:
        page.append(arm)
        if (room := room - 4 * len(arm.arm_id)) <= 0:
            break
    end = start + len(page)
    return ArmPage(page, str(end) if end < len(matches) else "", len(matches), len(records))
