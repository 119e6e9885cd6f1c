import json
import subprocess
import sys

import pytest

from logucb import logs
from logucb.errors import UserError

# Logging is set up for a whole process, so each form gets its own.
SCRIPT = """
import logging, sys
from logucb import logs
logs.configure("info", sys.argv[1])
logs.conceal("hunter2")
log = logging.getLogger("logucb.part")
log.debug("too fine")
logging.getLogger("redis").info("another library")
fields = {"model": "a b\\x1b[2J", "count": 3, "lag": float("nan"), "level": "x"}
log.info("hello\\nerror forged", extra=fields)
try:
    raise ValueError("bad password hunter2")
except ValueError:
    log.exception("no answer from %s", "redis://app:other-secret@db", extra={"reply": ["hunter2"]})
"""


def output(form):
    return subprocess.run(
        [sys.executable, "-c", SCRIPT, form], capture_output=True, text=True, check=True
    ).stderr


def test_off_a_terminal_each_record_is_a_line_of_json():
    first, second = (json.loads(line, parse_constant=pytest.fail) for line in output("auto").splitlines())
    assert (
        first.items() >= {"level": "info", "message": "hello\nerror forged", "count": 3, "lag": "nan"}.items()
    )
    assert second["message"] == "no answer from redis://***@db"
    assert second["reply"] == ["***"]
    assert second["exception"].endswith("ValueError: bad password ***")


def test_text_cannot_forge_a_line_or_steer_the_terminal():
    text = output("text")
    assert text.splitlines()[0].endswith('hello\\nerror forged model="a b\\u001b[2J" count=3 lag=nan level=x')
    assert "hunter2" not in text
    assert "other-secret" not in text


def test_an_unknown_level_is_refused():
    with pytest.raises(UserError, match=r"log level.*'loud'"):
        logs.configure("loud")
