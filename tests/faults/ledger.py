"""What the service has acknowledged, and the audit that holds the service to it.

A caller repeats each selection under its request id until it is recorded, and each reward until it is taken.
So once callers have settled there is no call in doubt, and the model's counts have one right value.

A reset of the model must drop each order that was recorded before it, may drop those that it overlaps, and
must keep the later ones. The same goes for an arm's reset, and that arm's own counts.
"""

import contextlib
import math
import os
import time
from dataclasses import dataclass
from typing import NamedTuple

from logucb.v1 import bandit_pb2 as pb
from tests.support.requests import choice

ARMS = "abcd"
_AUDITED_AT_ONCE = 500


class Counts(NamedTuple):
    impressions: int = 0
    clicks: int = 0


@dataclass
class Decision:
    """One impression: an arm that was chosen alone, or a placement of a list."""

    deferred: bool
    outcome: bool | None
    """What its caller reports, if anything."""
    id: str = ""
    arm_id: str = ""
    """This and `id` are set once an answer said `recorded`."""
    reported: bool = False
    """Whether the outcome was acknowledged."""


class Order:
    """Selections that one caller sends together. `form` is unary, batch (one request id) or stream.

    Some ask for a list, and some have tags, values or an exclusion. A `plain` order has none of those, so
    every release knows it. `decisions` has their impressions.
    """

    def __init__(self, rng, plain=False):
        self.form = rng.choice(["unary", "unary", "batch", "stream"])
        name, size = os.urandom(12).hex(), 1 if self.form == "unary" else rng.randint(2, 8)
        self.batch = pb.BatchSelectArmRequest(request_id=name if self.form == "batch" else "")
        self.decisions = []
        self.began, self.recorded, self.settled = time.monotonic(), math.inf, math.inf
        for i in range(size):
            context, own_id = {"segment": rng.choice("xyz")}, "" if self.form == "batch" else f"{name}/{i}"
            request = choice(ARMS, context, deferred=rng.random() < 0.2, request_id=own_id)
            if not plain:
                _vary(request, rng)
            self.batch.requests.append(request)
            outcomes = rng.choices([True, False, None, None], k=request.positions or 1)
            self.decisions += [Decision(request.deferred, outcome) for outcome in outcomes]


def _vary(request, rng):
    request.positions = rng.choice([0, 0, 0, 2, 3])
    if rng.random() < 0.2:
        request.arms[0].value = rng.uniform(0, 3)
    if rng.random() < 0.2:
        request.context_features.tags["likes"].values.extend(rng.sample("pqrs", 2))
    if rng.random() < 0.1:
        request.excluded_arm_ids.append("d")


class _ArmReset(NamedTuple):
    arm_id: str
    began: float
    ended: float


def placements(responses):
    """Each impression's placement, or its answer if it was chosen alone, with whether it is recorded."""
    return [(item, response.recorded) for response in responses for item in response.ranking or [response]]


class Ledger:
    def __init__(self):
        self.orders = []
        self.before_resets = Counts()
        """What was audited, and then dropped by a reset."""
        self._audited = 0
        self._reset = self._arm_reset = None
        self._untaught = Counts()
        """What an arm's reset kept from the model, since it came after the reset and was decided before."""
        self._by_arm = {}
        """Each arm's counts at the last audit."""

    @contextlib.contextmanager
    def resetting(self):
        """Reset the model inside the block. That also hides any loss since the last audit."""
        began = time.monotonic()
        yield
        self._reset = began, time.monotonic()

    @contextlib.contextmanager
    def resetting_arm(self, arm_id):
        """Reset the arm inside the block. There may be one reset, of either kind, between two audits."""
        began = time.monotonic()
        yield
        self._arm_reset = _ArmReset(arm_id, began, time.monotonic())

    def counts(self):
        return _minus(_acknowledged(self.orders), self._untaught)

    def acknowledged(self):
        """All that was, including what resets have dropped since."""
        return _plus(self.before_resets, _acknowledged(self.orders))

    def audit(self, stub, everything=False):
        """Return what the service has lost, and fail if its counts differ from the ledger in any other way.

        Totals alone would let a loss hide a double count. So each call since the last audit is sent again: a
        selection that is held gets its first id, and a reward that is held is a duplicate. That also puts
        back what was lost. A list that was stored in part would keep its ids, and so be counted wrongly.
        """
        found, (reset_began, reset_ended) = _counts(stub), self._reset or (-math.inf, -math.inf)
        if self._arm_reset:
            self._audit_arm_reset(found, _counts_by_arm(stub))
        if self._reset:
            self.before_resets = _plus(self.before_resets, _acknowledged(self.orders[: self._audited]))
            del self.orders[: self._audited]
            self._audited, self._untaught, self._reset = 0, Counts(), None
        expected, orders = self.counts(), self.orders[0 if everything else self._audited :]
        self._audited = len(self.orders)
        sent, ids = _select_again(stub, orders)
        decisions = [decision for _, decision in sent]
        owed = [d for d in decisions if d.outcome is not None]
        kept = [d.id == new for d, new in zip(decisions, ids, strict=True)]
        gone = [(order, decision) for (order, decision), k in zip(sent, kept, strict=True) if not k]
        earlier = sum(order.recorded < reset_began for order, _ in sent)
        assert sum(order.recorded < reset_began for order, _ in gone) == earlier, "a reset kept a request id"
        dropped = _count((d, True, d.reported) for order, d in gone if order.began < reset_ended)
        expected = _minus(expected, dropped)
        before = _minus(_count((d, True, d.reported) for d in decisions), dropped)
        for decision, new in zip(decisions, ids, strict=True):
            decision.id = new
        known = _report_again(stub, owed)
        held = _count((d, k, d.reported and known[d.id]) for d, k in zip(decisions, kept, strict=True))
        for decision in owed:
            decision.reported = True
        lost = _minus(before, held)
        assert found == _minus(expected, lost), (
            f"counted wrongly: the model has {found}; {expected} were acknowledged, and {lost} of those lost"
        )
        assert _counts(stub) == self.counts(), "counted wrongly: the audit's repeats changed the counts"
        self._by_arm = _counts_by_arm(stub)
        return lost

    def _audit_arm_reset(self, found, by_arm):
        """Only the reset arm's part of the orders that overlap the reset is in doubt."""
        (arm_id, began, ended), self._arm_reset = self._arm_reset, None
        orders = self.orders[self._audited :]
        for other in set(ARMS) - {arm_id}:
            expected = _plus(self._by_arm.get(other, Counts()), _acknowledged(orders, other))
            assert by_arm[other] == expected, f"counted wrongly: {other} has {by_arm[other]}, not {expected}"
        later = _acknowledged([order for order in orders if order.began > ended], arm_id)
        in_doubt = _acknowledged([o for o in orders if o.began <= ended and o.settled >= began], arm_id)
        kept, untaught = _minus(by_arm[arm_id], later), _minus(self.counts(), found)
        assert min(*kept, *untaught, *_minus(in_doubt, _plus(kept, untaught))) >= 0, (
            f"counted wrongly: {arm_id} has {by_arm[arm_id]}, and the model lacks {untaught}; "
            f"{later} came after the arm's reset, and {in_doubt} overlapped it"
        )
        self._untaught = _plus(self._untaught, untaught)


def _acknowledged(orders, arm_id=None):
    return _count((d, True, d.reported) for o in orders for d in o.decisions if arm_id in (None, d.arm_id))


def _count(states):
    """From each decision, with whether its selection and its reward are to count."""
    impressions = clicks = 0
    for decision, selected, reported in states:
        impressions += reported if decision.deferred else selected
        clicks += reported and decision.outcome
    return Counts(impressions, clicks)


def _plus(these, those):
    return Counts(these.impressions + those.impressions, these.clicks + those.clicks)


def _minus(these, those):
    return Counts(these.impressions - those.impressions, these.clicks - those.clicks)


def _counts(stub):
    model = stub.GetModel(pb.GetModelRequest(), timeout=30)
    return Counts(model.impressions, model.clicks)


def _counts_by_arm(stub):
    arms = stub.GetModel(pb.GetModelRequest(top_arms=100), timeout=30).top_arms
    return dict.fromkeys(ARMS, Counts()) | {arm.arm_id: Counts(arm.impressions, arm.clicks) for arm in arms}


def _select_again(stub, orders):
    """Each decision with its order, and the ids that they have now."""
    whole = [order for order in orders if order.batch.request_id]
    loose = [order for order in orders if not order.batch.request_id]
    batches = [order.batch for order in whole]
    batches += [
        pb.BatchSelectArmRequest(requests=part)
        for part in _parts([request for order in loose for request in order.batch.requests])
    ]
    ids = []
    for batch in batches:
        # A busy machine can leave an answer unrecorded. Only a recorded one tells which id is stored.
        for _ in range(100):
            answer = stub.BatchSelectArm(batch, timeout=30)
            if all(response.recorded for response in answer.responses):
                break
        else:
            raise AssertionError(f"the audit's selections are not recorded: {answer.errors}")
        ids += [item.id for item, _ in placements(answer.responses)]
    return [(order, decision) for order in whole + loose for decision in order.decisions], ids


def _report_again(stub, decisions):
    """By id, whether the service had the decision's outcome."""
    known = {}
    for part in _parts(decisions):
        reports = [pb.ReportRewardRequest(id=d.id, click=d.outcome) for d in part]
        answer = stub.BatchReportReward(pb.BatchReportRewardRequest(requests=reports), timeout=30)
        assert not answer.errors, answer.errors[0]
        known |= {d.id: response.duplicate for d, response in zip(part, answer.responses, strict=True)}
    return known


def _parts(items):
    return [items[start : start + _AUDITED_AT_ONCE] for start in range(0, len(items), _AUDITED_AT_ONCE)]
