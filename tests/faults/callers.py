"""Concurrent callers that keep a ledger. A call goes to any replica, and is repeated until acknowledged."""

import contextlib
import math
import random
import threading
import time
from collections import Counter

import grpc

from logucb.v1 import bandit_pb2 as pb
from tests.faults.http_stub import HttpStub
from tests.faults.ledger import ARMS, Ledger, Order, placements
from tests.support.redis_servers import wait_until

_CODE_NAMES = {code.value[0]: code.name for code in grpc.StatusCode}
_PAUSE, _CALM_PAUSE, _TIMEOUT = 0.01, 0.4, 30.0


class Callers(contextlib.AbstractContextManager):
    """`stubs()` gives the connections to choose from. Nothing is sent outside a `running` block."""

    def __init__(self, stubs, seed=0, count=4):
        self.ledger = Ledger()
        self.plain = False
        """Whether to send only what every release knows."""
        self.seen = Counter()
        """How calls ended, by ("select" or "report", and "OK", "unrecorded" or a status code's name)."""
        self.mix = Counter()
        """How many requests were recorded in all, and how many of them were of each kind."""
        self._stubs, self._rng, self._count = stubs, random.Random(seed), count
        self._threads, self._errors = [], []
        self._calm_from, self._waiting = math.inf, False
        self._stopping, self._abandoned, self._lock = threading.Event(), threading.Event(), threading.Lock()

    @contextlib.contextmanager
    def running(self):
        """Traffic flows before the block starts and after it ends, and then every call is settled."""
        self._stopping.clear()
        self.seen.clear()
        self._threads = []
        for _ in range(self._count):
            self.add_caller()
        self.advance()
        yield
        self.advance()
        self._stopping.set()
        self._wait(lambda: not any(thread.is_alive() for thread in self._threads), "the callers to settle")

    def rush(self, seconds):
        """Call at full speed for so long, and from then on only while something waits for the callers.

        That leaves the CPU to a server that is starting, or to another rig.
        """
        self._calm_from = time.monotonic() + seconds

    def add_caller(self):
        """One more, for when the others may all be waiting on a replica that hangs."""
        self._threads.append(threading.Thread(target=self._run, args=(random.Random(self._rng.random()),)))
        self._threads[-1].start()

    def advance(self, orders=12):
        """Wait until this many more orders have been acknowledged in full."""
        goal = len(self.ledger.orders) + orders
        self._wait(lambda: len(self.ledger.orders) >= goal, "traffic to be acknowledged")

    def meet(self, kind, ending, times=1):
        """Wait until this many more calls have ended in that way."""
        goal = self.seen[kind, ending] + times
        if ending == "unrecorded":
            # The others may all be repeating a report until the store is back.
            self.add_caller()
        self._wait(lambda: self.seen[kind, ending] >= goal, f"a {kind} that ends as {ending}")

    def endings(self, kind):
        return {ending for each, ending in list(self.seen) if each == kind}

    def __exit__(self, *error):
        self._abandoned.set()
        for thread in self._threads:
            thread.join()

    def _wait(self, condition, what):
        self._waiting = True
        try:
            wait_until(lambda: self._errors or condition(), what, seconds=60)
        except TimeoutError as error:
            raise TimeoutError(f"{error}; calls ended as {dict(self.seen)}") from None
        finally:
            self._waiting = False
        if self._errors:
            raise self._errors[0]

    def _run(self, rng):
        try:
            while not (self._stopping.is_set() or self._abandoned.is_set()):
                order = Order(rng, self.plain)
                self._until(self._select, order, rng)
                order.recorded = time.monotonic()
                self._until(self._report, order, rng)
                order.settled = time.monotonic()
                if rng.random() < 0.2:
                    self._send_reports([(d.id, d.outcome) for d in order.decisions if d.reported], rng)
                self.ledger.orders.append(order)
                self._pause(rng.random())
        except Exception as error:
            self._errors.append(error)

    def _until(self, step, order, rng):
        while not step(order, rng) and not self._abandoned.wait(_PAUSE):
            self._pause(1)

    def _pause(self, share):
        until = time.monotonic() + _CALM_PAUSE * share
        time.sleep(_PAUSE * share)
        while self._calm_from < time.monotonic() < until and not self._waiting:
            time.sleep(2 * _PAUSE)

    def _select(self, order, rng):
        stub, unrecorded = rng.choice(self._stubs()), []
        try:
            if order.form == "unary":
                responses, errors = [stub.SelectArm(order.batch.requests[0], timeout=_TIMEOUT)], []
            else:
                if order.form == "batch":
                    answer = stub.BatchSelectArm(order.batch, timeout=_TIMEOUT)
                else:
                    message = pb.StreamBatchesRequest(select=order.batch)
                    answer = next(stub.StreamBatches(iter([message]), timeout=_TIMEOUT)).select
                responses, errors = answer.responses, answer.errors
        except grpc.RpcError as error:
            self._note("select", error.code().name)
            return False
        if errors:
            self._note("select", _CODE_NAMES[errors[0].code])
            return False
        for decision, (shown, stored) in zip(order.decisions, placements(responses), strict=True):
            assert shown.arm_id in set(ARMS)
            assert 0 < shown.probability <= 1
            if stored:
                decision.id, decision.arm_id = shown.id, shown.arm_id
            elif decision.outcome is not None:
                unrecorded.append((shown.id, decision.outcome))
        recorded = all(response.recorded for response in responses)
        self._note("select", "OK" if recorded else "unrecorded")
        if recorded:
            self._note_mix(order.batch.requests, isinstance(stub, HttpStub))
        # Callers are told to report on unrecorded answers as usual. Whatever comes of it, it counts once.
        if rng.random() < 0.2:
            self._send_reports(unrecorded, rng, "report on unrecorded")
        return recorded

    def _report(self, order, rng):
        owed = [d for d in order.decisions if d.outcome is not None and not d.reported]
        endings = self._send_reports([(d.id, d.outcome) for d in owed], rng)
        for decision, ending in zip(owed, endings, strict=True):
            decision.reported = ending == "OK"
        # NOT_FOUND is final: the store has lost the decision, as the audit will say.
        return set(endings) <= {"OK", "NOT_FOUND"}

    def _send_reports(self, reports, rng, kind="report"):
        stub, endings = rng.choice(self._stubs()), ["OK"] * len(reports)
        requests = [pb.ReportRewardRequest(id=decision_id, click=click) for decision_id, click in reports]
        try:
            if len(requests) == 1:
                stub.ReportReward(requests[0], timeout=_TIMEOUT)
            elif requests:
                batch = pb.BatchReportRewardRequest(requests=requests)
                for error in stub.BatchReportReward(batch, timeout=_TIMEOUT).errors:
                    endings[error.index] = _CODE_NAMES[error.code]
        except grpc.RpcError as error:
            endings = [error.code().name] * len(reports)
        for ending in set(endings):
            self._note(kind, ending)
        return endings

    def _note_mix(self, requests, over_http):
        with self._lock:
            self.mix["requests"] += len(requests)
            self.mix["over HTTP"] += len(requests) * over_http
            self.mix["for a list"] += sum(request.positions > 1 for request in requests)
            self.mix["with tags"] += sum(bool(request.context_features.tags) for request in requests)

    def _note(self, kind, ending):
        with self._lock:
            self.seen[kind, ending] += 1
