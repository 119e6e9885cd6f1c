"""From bytes to lines: the one place that deals with encodings, line endings and the limit on a line."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

from logucb.offline.readers.errors import BadRow, LogError
from logucb.offline.readers.source import Source
from logucb.offline.readers.tally import RowTally

MAX_LINE = 16 << 20

# A line that cannot be trusted becomes this non-character and a reason. No format accepts such a line, so
# readers need look for it only once a line has failed.
_DAMAGED = "\ufdd0"
_DAMAGE = {
    "invalid text": "the line holds bytes that are not text in this file's encoding; see --encoding",
    "cut short": "the gzip data ends here, before its end mark, so the file was cut short",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_INVALID = re.compile("[\0\udc80-\udcff]")
_VALID_NON_ASCII = re.compile("[^\0-\x7f\udc80-\udcff]")
# Western text has accents here and there; other scripts have whole words outside ASCII.
_NOT_WESTERN = re.compile("[^\0-\x7f]{4}|[\udc81\udc8d\udc8f\udc90\udc9d]")

codecs.register_error("logucb-mark", lambda error: ("\udc80", getattr(error, "end", 0)))


def damage(line: str) -> BadRow | None:
    """The fault, if this line stands for one that could not be decoded."""
    reason = line[1:].strip() if line.startswith(_DAMAGED) else ""
    return BadRow(reason, _DAMAGE[reason]) if reason in _DAMAGE else None


def read_lines(source: Source, encoding: str | None, tally: RowTally) -> Iterator[str]:
    """Every line, without its ending. LF, CRLF and CR each end a line."""
    return chain.from_iterable(read_batches(source, encoding, tally))


def read_batches(source: Source, encoding: str | None, tally: RowTally) -> Iterator[list[str]]:
    """The same lines, in a list for each block of the file."""
    decoder = _Decoder(encoding, tally)
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    unfinished: list[str] = []
    length = count = 0
    try:
        for block in chain(source.blocks(), [b""]):
            text = newlines.decode(decoder.decode(block, count), final=not block)
            lines = text.split("\n")
            length += len(lines[0])
            if length > MAX_LINE:
                raise LogError(
                    f"{source.name}, line {count + 1}: longer than the limit of {MAX_LINE:,} characters"
                )
            unfinished.append(lines[0])
            if len(lines) == 1 and block:
                continue
            lines[0] = "".join(unfinished)
            if block:
                unfinished = [lines.pop()]
                length = len(unfinished[0])
            elif not lines[-1]:
                lines.pop()
            count += len(lines)
            yield lines if _is_plain(text) and _is_plain("".join(lines[:1])) else _cleaned(lines)
    except EOFError:
        yield [_DAMAGED + "cut short"]


def _is_plain(text: str) -> bool:
    return text.isascii() and "\0" not in text and "\x1a" not in text


def _cleaned(lines: list[str]) -> list[str]:
    # Joined files have byte-order marks in the middle, and DOS ended a file with Ctrl-Z.
    lines = [line.lstrip("\ufeff").rstrip("\x1a") for line in lines]
    if not _INVALID.search("".join(lines)):
        return lines
    return [_DAMAGED + "invalid text" if _INVALID.search(line) else line for line in lines]


class _Decoder:
    """Decodes by the file's mark, else the stated encoding, else UTF-8, else Windows-1252 if that fits."""

    def __init__(self, stated: str | None, tally: RowTally) -> None:
        self._stated = stated
        self._tally = tally
        self._codec: codecs.IncrementalDecoder | None = None
        self._settled = True

    def decode(self, block: bytes, lines_before: int) -> str:
        if self._codec is None:
            marked = next((name for mark, name in _MARKS if block.startswith(mark)), None)
            name = marked or self._stated or _unmarked_utf16(block)
            self._settled = name is not None
            errors = "logucb-mark" if name else "surrogateescape"
            self._codec = codecs.getincrementaldecoder(name or "utf-8")(errors)
        try:
            text = self._codec.decode(block, final=not block)
        except UnicodeError as error:
            raise LogError(f"{self._tally.path}: not {self._stated} text ({error})") from None
        return text if self._settled or text.isascii() else self._settle(text, lines_before)

    def _settle(self, text: str, lines_before: int) -> str:
        """The first bytes outside ASCII tell UTF-8 from a code page."""
        assert self._codec is not None
        self._settled = True
        invalid = re.findall("[\udc80-\udcff]+", text)
        if len(invalid) <= len(_VALID_NON_ASCII.findall(text)):
            return text
        if foreign := _NOT_WESTERN.search(text):
            line = lines_before + text.count("\n", 0, foreign.start()) + 1
            raise LogError(
                f"{self._tally.path}, line {line}: the text is not UTF-8, and does not say which code page "
                "it is in; name that with --encoding, such as cp1251 or shift_jis"
            )
        self._tally.note("not UTF-8, so read as Windows-1252; if names look wrong, use --encoding")
        data = text.encode("utf-8", "surrogateescape") + self._codec.getstate()[0]
        self._codec = codecs.getincrementaldecoder("cp1252")("logucb-mark")
        return self._codec.decode(data)


def _unmarked_utf16(block: bytes) -> str | None:
    even, odd = block[0:512:2], block[1:512:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None
