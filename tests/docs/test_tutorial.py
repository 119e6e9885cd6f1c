"""The tutorial, followed step by step against a real server, with its claims checked."""

import contextlib
import io
import re
import shlex
import time
import tomllib

import pytest

from tests.support.commands import logucb
from tests.support.server import serve_in_thread


def follow(page, server):
    """Run each block after `logucb serve`. Yield what it printed, with the sample that the page shows."""
    blocks = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page)
    start = blocks.index(("sh", "logucb serve --config logucb.toml\n")) + 2
    names, printed = {}, None
    for language, text in blocks[start:]:
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(text.replace("127.0.0.1:50051", server.address), names)
            printed = output.getvalue()
        elif language == "sh":
            printed = "".join(map(run_command, text.splitlines()))
        else:
            yield printed, text
    names["client"].close()


def run_command(line):
    program, *words = shlex.split(line)
    if program == "sleep":
        time.sleep(float(*words))
        return ""
    assert program == "logucb"
    result = logucb(*words)
    assert result.code == 0, result.err
    return result.out + result.err


def wording(text):
    """The lines of some output, without the figures, ads and alignment that vary between runs."""
    masked = re.sub(r"[-+]?\d[\d,.]*|boots|sandals|socks", "#", text.removesuffix("...\n"))
    # So does whether the gain over uniform choice is worth quoting yet.
    masked = re.sub(r"(?m)^( *clicks won +better):.*", r"\1", masked)
    # Rejection replay keeps few clicks, so whether it has enough for a figure varies too.
    masked = re.sub(r"(?m)^ *replay .*", lambda row: row[0].replace("?", "#%"), masked)
    return [line.split() for line in masked.strip().splitlines()]


def check_first_choice(text):
    assert re.fullmatch(r"Showed (boots|sandals|socks), which had a chance of 33%.\n", text)


def check_explanation(text):
    rows = re.findall(r"(\w+ \w+) +rate (\S+)% +bonus (\S+)% +chance (\d+)%", text)
    scores = {pair: tuple(map(float, figures)) for pair, *figures in rows}
    favourites = [scores.pop("NO boots"), scores.pop("ES sandals")]
    assert [chance for _, _, chance in favourites] == [87, 87]
    assert [chance for _, _, chance in scores.values()] == [7] * 4
    assert [rate for rate, _, _ in favourites] == pytest.approx([3, 3], abs=0.6)
    assert max(bonus for _, bonus, _ in favourites) < min(bonus for _, bonus, _ in scores.values())


def check_status(text):
    assert float(re.search(r"20,001 impressions, \d+ clicks \((\S+)%\)", text)[1]) > 1.75 * 4 / 3
    assert int(re.search(r"socks +([\d,]+)", text)[1].replace(",", "")) < 2500


def check_export(text):
    assert text.startswith("Exported 20,001 decisions")


def check_replay(text):
    assert "uniform: worse" in text
    assert float(re.search(r"(?m)^  dr +(\S+)%", text)[1]) == pytest.approx(4 / 3, abs=0.5)


def test_the_tutorial_shows_what_it_says(request, tmp_path, monkeypatch):
    page = (request.config.rootpath / "docs/tutorial.md").read_text(encoding="utf-8")
    toml = re.search(r"(?s)```toml\n(.*?)```", page)[1]
    assert "server" not in tomllib.loads(toml), "the commands must find the store in its default folder"
    (tmp_path / "logucb.toml").write_text(toml)
    monkeypatch.chdir(tmp_path)
    checks = [check_first_choice, check_explanation, check_status, check_export, check_replay]
    with serve_in_thread(tmp_path, toml, data_dir=tmp_path / "logucb-data") as server:
        for check, (printed, sample) in zip(checks, follow(page, server), strict=True):
            check(printed)
            check(sample)
            assert wording(printed)[: len(wording(sample))] == wording(sample)
        counts = server.counts()

    with serve_in_thread(tmp_path, data_dir=tmp_path / "logucb-data") as restarted:
        assert restarted.counts() == counts
