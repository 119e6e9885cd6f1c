"""Fuzz the log readers: any bytes must give valid decisions or a `LogError`.

An input's first byte picks the options.
"""

import gzip
import io
import math
import random
import re
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from logucb.offline.readers import Log, LogError, LogOptions
from logucb_core import Features
from logucb_core.evaluation.placements import Placements
from tests.fuzz.mutations import scrambled

SEEDS = [
    b"timestamp,arm_id,click,propensity,country,price\n2024-03-01 10:00:00,a,1,0.5,FR,1.5\n5,b,0,,DE,2\n",
    b'sep=;\nDate;Time;Ad;Clicked;Prob;x\n13.03.2024;9:30 PM +01:00;a;yes;25%;"1.234,5"\n'
    b"1 Mar 24;1:00;b;0;1;(2)\n",
    b'arm\tclick\tcandidates\tv\tsample_weight\na\t1\t[{"id":"a","p":[1]},"b"]\t[1,2]\t2\n'
    b"b\t\t['a' 'b']\t{\"k\":1}\t1\n",
    b"item_id,position,click,propensity_score,user-item_affinity_0\n0,1,0,0.5,1.0\n",
    b'{"arm":"a","click":true,"ts":1.7e12,"context":{"u":{"k":NaN},"t":["x"]},"arms":{"a":{"p":1},"b":[1]}}\n',
    b"shared |U:2 a=b c:1 d:e\n0:-1:0.5 t|A x y:2\n|A id=3\n\n| p:1\n0:0:0.5 | p:2\n",
    b'{"_label_cost":-1,"_labelIndex":0,"Timestamp":"2024-03-01T00:00:00Z","a":[1,2],"p":[0.5,0.5],"pdrop":0.5,'
    b'"c":{"u":[{"k":"v"},1,true],"_multi":[{"_tag":"t"},{"i":{"id":"x"}}]}}\n',
    b'{"logucb_export":1,"model":"m","id":"d","time":1.5,"context":{"numeric":{"x":1},"vector":[1]},'
    b'"arms":[{"id":"a","vector":[1]},{"id":"b","vector":[2]}],"shown":"a","probability":0.5,"click":true}\n',
    b"request_id,position,arm,click,propensity,bid\nr,1,a,0,0.5,0.4\ns,1,b,0,0.5,2\nr,2,b,1,0.5,1.5\n",
    b'{"event_id":"e","slot_index":0,"arm":"a","click":1,"arms":[{"id":"a","bid":2},{"id":"b","bid":"1"}]}\n'
    b'{"event_id":"e","slot_index":1,"arm":"b","click":0,"arms":["a","b"]}\n',
    b"ccb shared |U a\nccb action |A x\nccb action |A y\nccb action |A z\n"
    b"ccb slot 1:-1:0.8,0:0.1,2:0.1 |\nccb slot 2:0:0.5 0,2 |S s\n",
    b'{"_multi":[{"x":1},{"x":2}],"_slots":[{"_label_cost":-1,"_a":[1,0],"_p":[0.5,0.5]},'
    b'{"_label_cost":0,"_a":0,"_p":1,"_inc":[0]}]}\n',
    b'{"EventId":"e","c":{"_multi":[{"x":1},{"x":2},{"x":3}],"_slots":[{"_inc":[0,1]},{}]},"pdrop":0.5,'
    b'"_outcomes":[{"_label_cost":0,"_a":[1],"_p":[0.5]},{"_label_cost":-1,"_a":[2,0],"_p":[0.9,0.1]}]}\n',
    b'{"logucb_export":3,"model":"m","id":"d","time":1.5,"context":{},"arms":[{"id":"a"},{"id":"b"}],'
    b'"shown":"a","probability":0.5,"click":true,"position":1,"list_id":"l","value":2,"values":[2,0]}\n',
    "arm,click\né,1\n".encode("utf-16"),
    gzip.compress(b"arm,click\na,1\n", 0),
]
# Values at the edges, and the marks of each format, for the fuzzer to splice in.
WORDS = r"""
nan NaN inf -1 0 1e308 1e999 1e-320 99999999999999999999999 null true [] {} [[]] "" \u0000 \ud800 \u001b
0001-01-01 9999-12-31T23:59:59-23:59 24:00 +99:99 pm 20240301 45000 , ; | : :: % # ' shared _multi _tag _slots
id arm click date time candidates impressions context vector sample_weight decision_id arm_price
1 2 63 64 1e30 1e31 position rank list_id bid value ccb slot action slates _outcomes _inc _a _p _slot_id
""".split()  # noqa: SIM905


def parquet_seed() -> bytes:
    out = io.BytesIO()
    table = pa.table({"arm": ["a"], "click": [True], "ts": pa.array([5], pa.timestamp("s")), "v": [[1.0]]})
    pyarrow.parquet.write_table(table, out, compression="none", write_statistics=False, store_schema=False)
    return out.getvalue()


def check(data: bytes) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "log").write_bytes(data[1:])
        return read(path, data[0] if data else 0)


def read(path: Path, flags: int) -> bool:
    options = LogOptions(
        skip_bad_rows=bool(flags & 1),
        click_cost=0 if flags & 2 else None,
        arm_features=path if flags & 12 == 12 else None,
        value_column="bid" if flags & 48 == 16 else None,
        first_position=flags & 1 if flags & 48 == 32 else None,
    )
    log, decision = Log(path, options), None
    try:
        for decision in log:
            assert 0 <= decision.shown < len(decision.arms)
            assert decision.propensity is None or 0 < decision.propensity <= 1
            assert decision.time is None or math.isfinite(decision.time)
            assert 0 < decision.weight < math.inf
            repr(Features.of(decision.context)).encode()
            Placements([decision], 1)  # Replay's check of a position and of values.
        messages = log.notes
    except LogError as error:
        messages = [str(error)]
    assert all(message.isprintable() for message in messages), messages
    return decision is not None


def mutate(data: bytes, rng: random.Random) -> bytes:
    """Mostly swap whole tokens, which keeps a file valid enough to reach the deeper code."""
    tokens = re.split(rb'("[^"]*"|[\w.+-]+)', data[1:])
    if len(tokens) < 2 or rng.random() < 0.3:
        return scrambled(data, rng)
    for _ in range(rng.randint(1, 3)):
        word = rng.choice(WORDS).encode()
        tokens[rng.randrange(1, len(tokens), 2)] = rng.choice([word, b'"%s"' % word, rng.choice(tokens), b""])
    return bytes([rng.choice([0, 1, rng.randrange(256)])]) + b"".join(tokens)


def seeds() -> list[bytes]:
    return [b"\1" + seed for seed in (*SEEDS, parquet_seed())]
