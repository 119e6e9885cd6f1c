"""Replay's peak memory as a log grows tenfold: `python -m benchmarks.replay.memory [--events 1000000]`."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from benchmarks.replay.commands import run_replay
from benchmarks.replay.files import write_table

TARGET = 1.2


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000, help="the shorter log's length")
    events, peaks = parser.parse_args().events, []
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        # A first run compiles the bytecode, which takes memory too.
        write_table(log, 100)
        run_replay(log, 100)
        for count in (events, 10 * events):
            write_table(log, count)
            usage = run_replay(log, count)
            peaks.append(usage.peak_megabytes)
            print(f"{count:12,} rows: {peaks[-1]:.1f} MB, {count / usage.seconds:,.0f} rows a second")
    print(f"ratio {peaks[1] / peaks[0]:.3f} (target at most {TARGET})")
    return int(peaks[1] > TARGET * peaks[0])


if __name__ == "__main__":
    raise SystemExit(main())
