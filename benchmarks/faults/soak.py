"""Faults at random moments, under traffic, with the ledger audited after every few.

Half of the calls go over HTTP. Between the faults, the model is reset and its settings are changed.
"""

import random
import time
from collections import Counter

from tqdm import tqdm

from tests.faults import faults
from tests.faults.ledger import Counts
from tests.faults.rig import Rig
from tests.support.server import DEFAULT_WAITS

_BETWEEN_AUDITS = 5
_AUDITS_BETWEEN_RESETS = 3
_ANYWHERE = [
    (faults.kill_service,),
    (faults.stop_service,),
    (faults.flush_scripts,),
]
# For each store: its rig's settings, and the faults that it must survive, each with its arguments.
_PLANS = {
    "embedded": (
        {"replicas": 1, "workers": 2},
        [
            (faults.kill_worker,),
            (faults.kill_embedded_store, False),
            (faults.kill_embedded_store, True),
            (faults.outage, faults.redis_hung),
            (faults.outage, faults.redis_full),
        ],
    ),
    "standalone": (
        {"replicas": 2, "processes": 2},
        [
            (faults.pause_replica_until_trimmed_past,),
            *((faults.kill_redis, write) for write in (None, *faults.WRITES)),
            *((faults.drop_reply, write, silent) for write in faults.WRITES for silent in (False, True)),
            *((faults.outage, kind) for kind in (faults.redis_down, faults.redis_hung, faults.redis_full)),
        ],
    ),
    "sentinel": ({"wait_replicas": 1}, [(faults.fail_over, by) for by in ("kill", "pause", "request")]),
    "cluster": (
        {"wait_replicas": 1},
        [(faults.move_slot,), *((faults.fail_over, by) for by in ("kill", "pause", "request"))],
    ),
}


def run(folder, count, stores, seed):
    """A loss, a double count or a service that does not recover raises an error, which ends the run."""
    rng = random.Random(seed)
    with tqdm(total=count, unit="fault", disable=None) as progress:
        for index, store in enumerate(stores):
            share = len(range(index, count, len(stores)))
            dealt, counts = _soak(folder / store, store, share, rng, progress)
            progress.write(
                f"{store}: {share} faults; {counts.impressions:,} impressions and {counts.clicks:,} clicks "
                "acknowledged, none lost and none counted twice"
            )
            for name, times in sorted(dealt.items()):
                progress.write(f"  {times:3}  {name}")
    return True


def _soak(folder, store, count, rng, progress):
    settings, own = _PLANS[store]
    settings = {"processes": 1, "http_port": 0} | DEFAULT_WAITS | settings
    kinds, deck, dealt = own + _ANYWHERE, [], Counter()
    resets = [faults.reset_model, *([faults.reset_model_behind_a_paused_replica] * (store != "embedded"))]
    with Rig(folder, store, seed=rng.random(), **settings) as rig:
        for done in range(0, count, _BETWEEN_AUDITS):
            names = []
            try:
                with rig.traffic():
                    if done // _BETWEEN_AUDITS % _AUDITS_BETWEEN_RESETS == 0:
                        reset = rng.choice(resets)
                        names.append(reset.__name__)
                        reset(rig)
                    for _ in range(min(_BETWEEN_AUDITS, count - done)):
                        # Drawing from a shuffled deck makes every kind come up.
                        deck = deck or rng.sample(kinds, len(kinds))
                        fault, *arguments = deck.pop()
                        names.append(" ".join(getattr(x, "__name__", str(x)) for x in (fault, *arguments)))
                        time.sleep(rng.uniform(0, 0.5))
                        if rng.random() < 0.2:
                            names.append(faults.change_settings.__name__)
                            faults.change_settings(rig)
                        fault(rig, *arguments)
                        rig.callers.advance(1)
                        progress.update()
            except Exception as error:
                error.add_note(f"on {store}, after: {', '.join(names)}")
                raise
            dealt.update(names)
        ledger = rig.callers.ledger
        return dealt, Counts(*map(sum, zip(ledger.before_resets, ledger.counts(), strict=True)))
