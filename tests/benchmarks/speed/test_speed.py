import os
import re
import shutil
import sys
import time

import pytest

from benchmarks.speed import __main__ as command
from benchmarks.speed import page
from benchmarks.speed.costs import Cost, Finding, in_turns
from benchmarks.speed.history import past
from benchmarks.speed.http import load_over_http
from benchmarks.speed.rig import Rig, cpu_seconds
from logucb.offline.load import Workload

linux = pytest.mark.skipif(sys.platform != "linux", reason="the speed benchmark needs Linux")


def test_sides_take_turns_and_are_added_up():
    order = []
    sides = {name: lambda name=name: order.append(name) or Cost(10, len(order), 1) for name in "ab"}
    assert in_turns(2, sides) == {"a": Cost(20, 4, 2), "b": Cost(20, 6, 2)}
    assert order == list("abab")


@pytest.mark.parametrize(
    ("ratio", "bound", "verdict"),
    [
        (2.9, {"at_least": 3}, "**missed**"),
        (3, {"at_least": 3}, "met"),
        (1.21, {"at_most": 1.2}, "**missed**"),
        (float("nan"), {"at_most": 1.2}, "**missed**"),
    ],
)
def test_a_missed_target_is_marked(ratio, bound, verdict):
    assert page.line("named", Finding("what", 1, "2", ratio, **bound)).endswith(f": {verdict} |")


@pytest.mark.parametrize("rate", [1e5, 1e6])
def test_sizing_gives_the_fewest_workers_that_are_not_too_busy(rate):
    serving, following = 61e-6, 8e-6
    each = rate / page.models(rate, serving, following, 5e-6)
    workers = page.workers(each, serving, following)

    def busy(count):
        return each / count * serving + (each - each / count) * following

    assert busy(workers) <= 0.7 < busy(workers - 1)
    assert page.workers(1 / following, serving, following) is None


def one_run(what, ratio, serving):
    """A whole run in which every row has one finding for each kind of request, against a target of 3."""
    costs = dict.fromkeys(("wire", "fresh"), Cost(1000, serving / 1000, 0.005))
    costs |= dict.fromkeys(("following", "following batches"), Cost(1000, 0.008))
    costs |= {"thinned serving": costs["wire"], "thinned following": Cost(1000, 0.002)}
    finding = Finding(what, costs["wire"], f"a peer {ratio * serving:,.0f} µs", ratio, 3, costs=costs)
    return {row: [(kind, finding) for kind in kinds] for row, kinds in command.ROWS.items()}


def test_writing_gives_medians_with_no_verdict_and_keeps_the_text(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "hardware", lambda: "Some machine.")
    copy = shutil.copy(page.PAGE, tmp_path / "page.md")
    for what in ("earlier", "later"):
        page.write([one_run(what, 9, 90), one_run(what, 2, 1100), one_run(f"{what} too", 1, 200)], copy)
    text = copy.read_text(encoding="utf-8")
    assert "| earlier" not in text
    row = "| later | named | 200 µs (Redis 5.0 µs) | a peer 810 µs | 2.00 | 1.00 to 9.00 |"
    assert text.count(row) == sum("named" in kinds for kinds in command.ROWS.values())
    assert "| standard | batches | 200 µs, 8.0 µs, 5.0 µs | 125,000 a second |" in text
    assert "| named | unary, thinned | 200 µs, 2.0 µs, 5.0 µs | 200,000 a second |" in text
    assert all(part in text for part in ("median of 3 runs", "Some machine.", "## Method"))
    assert "missed" not in text


def test_a_row_alone_writes_its_own_table_and_no_other(tmp_path, monkeypatch):
    copy, write = shutil.copy(page.PAGE, tmp_path / "page.md"), page.write
    monkeypatch.setattr(page, "hardware", lambda: "Some machine.")
    monkeypatch.setattr(page, "write", lambda runs: write(runs, copy))
    monkeypatch.setattr(command, "measure", lambda row, _: [(row, Finding("what", 1, "2", 1.5, at_most=1))])
    monkeypatch.setattr(command.gc, "freeze", lambda: None)
    assert command.main(["--only", "wide", "--write", "--runs", "1"]) == 1
    before, after = (
        re.split("<!-- (?:end of )?(?:wide|runs)", p.read_text("utf-8")) for p in (page.PAGE, copy)
    )
    assert after[::2] == before[::2]
    assert "Some machine." in after[1]
    assert "| what | wide | 1 | 2 | 1.50 | 1.50 to 1.50 |\n\nEach figure is from one run." in after[3]


def test_the_named_request_stands_beside_the_standard_one():
    found = [(kind, Finding(what, 1, "2", 0.5)) for kind in command.ROWS["core"] for what in "ab"]
    rows = [row.split(" | ")[:2] for row in page.table([{"core": found}], "core")][2:]
    assert rows == [["| a", "standard"], ["| a", "named"], ["| b", "standard"], ["| b", "named"]]


@pytest.mark.parametrize(("ratios", "code"), [((1, 4, 5), 0), ((9, 2, 1), 1)])
def test_the_median_of_the_runs_meets_or_misses_and_every_run_is_written(ratios, code, monkeypatch, capsys):
    runs, written = [one_run("what", ratio, 100) for ratio in ratios], []
    found = iter([run[row] for run in runs for row in command.ROWS])
    monkeypatch.setattr(command, "measure", lambda row, args: next(found))
    monkeypatch.setattr(command.gc, "freeze", lambda: None)
    monkeypatch.setattr(page, "write", written.extend)
    assert command.main(["--write"]) == code
    assert written == runs
    assert capsys.readouterr().out.endswith(": **missed** |\n" if code else ": met |\n")


@pytest.mark.parametrize("arguments", [["--runs", "2"], ["--runs", "0"]])
def test_a_number_of_runs_with_no_useful_median_is_refused(arguments, capsys):
    with pytest.raises(SystemExit):
        command.main(arguments)
    assert "--runs must be odd" in capsys.readouterr().err


def test_a_brief_run_measures_the_main_rows_three_times(monkeypatch):
    asked = []
    monkeypatch.setattr(command, "measure", lambda row, args: asked.append((row, args.rows[row])) or ())
    monkeypatch.setattr(command.gc, "freeze", lambda: None)
    assert command.main(["--brief"]) == 0
    assert asked == 3 * list(command.MAIN_ROWS.items())


@linux
def test_the_cpu_clock_is_the_whole_process():
    assert time.process_time() <= cpu_seconds(os.getpid()) <= time.process_time()


@linux
def test_a_taught_server_counts_its_history_and_then_its_load():
    workload = Workload(model="default")
    with Rig(seconds=0.2, repeats=1) as rig:
        service = rig.service(keys=past(workload, "", 2500).keys)
        impressions, clicks = service.server.counts()
        assert impressions == 2500
        assert 10 < clicks < 50
        cost, _ = service.load(workload, rig.plan(warmup=0))
        # The generator makes one call before it starts counting.
        assert service.server.counts()[0] == 2500 + 1 + cost.decisions
        assert cost.cpu > cost.redis_cpu > 0
        for kind in command.ROWS["http"]:
            before = service.server.counts()[0]
            cost = load_over_http(service, Workload(model="default", kind=kind), rig.plan(warmup=0))
            assert service.server.counts()[0] - before == cost.decisions > 0
