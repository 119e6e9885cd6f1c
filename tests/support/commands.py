"""Running a `logucb` command in this process, and writing small logs for it."""

import contextlib
import io
import json
from typing import NamedTuple

import numpy as np

from logucb.cli import main

START = 1_700_000_000


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def data(self):
        assert self.code != 2, self.err
        return json.loads(self.out)


def logucb(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        code = main(list(map(str, words)))
    return Result(code, out.getvalue(), err.getvalue())


def stored_counts(url, *flags, model="default"):
    """The impressions and clicks of a model in a store."""
    found = logucb("status", "--json", "--redis-url", url, *flags).data["models"][model]
    return found["impressions"], found["clicks"]


def log_rows(count, seed=0, start=START):
    """Rows of time, arm, click and country, one a second. Many are equal but for their time."""
    rng = np.random.default_rng(seed)
    arms, clicks, countries = rng.choice(list("abc"), count), rng.random(count) < 0.1, rng.random(count) < 0.5
    return [(start + i, arms[i], int(clicks[i]), "FR" if countries[i] else "DE") for i in range(count)]


def write_log(path, rows, timed=True):
    lines = [("timestamp", "arm_id", "click", "country"), *rows]
    path.write_text("".join(",".join(map(str, line[not timed :])) + "\n" for line in lines))
    return path


def totals(rows):
    return len(rows), sum(row[2] for row in rows)


def dump(client):
    """Everything in a store, to show that a command wrote nothing."""
    return {key: client.dump(key) for key in client.scan_iter()}
