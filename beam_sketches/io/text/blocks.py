"""Cutting a text file into parts for workers, and a part into blocks of whole rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from beam_sketches import kernels
from beam_sketches.io.files import File
from beam_sketches.io.options import MAX_ROW_BYTES, InputError, ReadOptions

BLOCK_BYTES = 8 << 20  # parsed at once: enough to hide Python's cost, and little memory
PART_BYTES = 32 << 20  # about a second's work
_LEAST_PARTS = 8  # of a mid-sized file, which share out well among a few workers
_USUAL_ROW_BYTES = 1 << 16  # nearly every row is much shorter
_ENDS_IN_ESCAPE = re.compile(rb'"[^\r\n]*\\"')
_BREAK = re.compile(rb"[\r\n]")


@dataclass(frozen=True)
class Span:
    """The rows from the first safe cut at `start` up to the first at or after `end`."""

    file: File
    delimiter: str | None  # None for JSON Lines
    quotes: bool  # can they hold a line break?
    start: int
    end: int | None
    exact: bool  # `start` is known to begin a row

    @property
    def quote_delimiter(self) -> str | None:
        return self.delimiter if self.quotes else None


class Block(NamedTuple):
    offset: int
    data: bytes
    broken: list[int]  # offsets of the rows left out for a quote that is never closed
    multiline: bool  # does a quoted field hold a line break?
    has_unclosed_escape: bool = False  # was a quote left open by `\"` at the end of its field?


def split(file: File, delimiter: str | None, start: int, options: ReadOptions) -> list[Span]:
    style = file, delimiter, not options.no_quotes
    if not file.seekable:
        return [Span(*style, start, None, True)]
    size = min(PART_BYTES, max(PART_BYTES // 4, file.size // _LEAST_PARTS + 1))
    starts = range(start, max(file.size, start + 1), size)
    return [Span(*style, at, at + size, at == start) for at in starts]


def _scan(data: bytes, delimiter: str | None, final: bool) -> tuple[list, list, list]:
    if delimiter is None:
        return [], [], []
    return kernels.scan_quotes(data, ord(delimiter), MAX_ROW_BYTES, final)


def _safe_cut(stream: Any, offset: int, delimiter: str | None) -> int | None:
    """A place soon after `offset` that certainly lies between two rows, if one can be found.

    A line break there may or may not be inside quotes. The text is scanned on both assumptions,
    and a break that ends a row on both is safe. No row is longer than MAX_ROW_BYTES, so a quote
    that stays open that long rules the first one out.
    """
    stream.seek(offset)
    data = stream.read(MAX_ROW_BYTES + _USUAL_ROW_BYTES)
    first = _BREAK.search(data, 0, _USUAL_ROW_BYTES // 2)
    if first and (delimiter is None or b'"' not in data):  # then no quote closes in time
        return offset + first.end()
    stream.seek(offset)
    data = stream.read(3 * MAX_ROW_BYTES)
    first = _BREAK.search(data, 0, MAX_ROW_BYTES)
    if first is None:
        return None
    final, offset, data = len(data) < 3 * MAX_ROW_BYTES, offset + first.end(), data[first.end() :]
    inside, _, broken = _scan(b'"\n' + data, delimiter, final)
    if delimiter is None or 0 in broken:
        return offset
    quoted = sorted([(a - 2, b - 2) for a, b in inside] + _scan(data, delimiter, final)[0])
    at = 0
    for start, end in [*quoted, (len(data), len(data))]:
        if found := _BREAK.search(data, at, max(at, start)):
            return offset + found.end()
        at = max(at, end)
    return None


def read_blocks(span: Span) -> Iterator[Block]:
    file = span.file
    with file.open() as stream:
        offset, stop, skip = span.start, None, 0
        if span.end is None:
            offset, skip = 0, span.start
        else:
            start = (
                span.start if span.exact else _safe_cut(stream, span.start, span.quote_delimiter)
            )
            if start is None:
                return  # the span before reads on through this one
            ends = range(span.end, file.size, span.end - span.start)
            cuts = (_safe_cut(stream, end, span.quote_delimiter) for end in ends)
            offset, stop = start, next(filter(None, cuts), file.size)
            stream.seek(offset)
        rest, final = b"", False
        while not final:
            wanted = BLOCK_BYTES if stop is None else min(BLOCK_BYTES, stop - offset - len(rest))
            new = stream.read(max(wanted, skip, 0))
            final = not new or offset + len(rest) + len(new) == stop
            data, offset, skip = rest + new[skip:], offset + skip, 0
            spans, padded, broken = _scan(data, span.quote_delimiter, final)
            cut = len(data) if final else _last_cut(data, spans)
            _check_lengths(data, cut, file, offset)
            if cut:
                yield _tidied(offset, data[:cut], padded, broken, spans)
            rest, offset = data[cut:], offset + cut


def _last_break(data: bytes, start: int, end: int) -> int:
    feed = data.rfind(b"\n", start, end)
    return max(feed, data.rfind(b"\r", max(feed, start), end))


def _last_cut(data: bytes, spans: list[tuple[int, int]]) -> int:
    end = len(data)
    for start, after in [*reversed(spans), (0, 0)]:
        if (found := _last_break(data, after, end)) >= 0:
            return found + 1
        end = start
    return 0


def _check_lengths(data: bytes, cut: int, file: File, offset: int) -> None:
    at = 0
    while len(data) - at > MAX_ROW_BYTES:
        found = _last_break(data, at, at + MAX_ROW_BYTES + 1)
        if found < 0 or (at >= cut and len(data) - cut > 2 * MAX_ROW_BYTES):
            limit = f"{MAX_ROW_BYTES >> 20} MB"
            raise InputError(
                f"{file.place(offset + at)}: the row is longer than the limit, {limit}"
            )
        at = found + 1


def _tidied(offset: int, data: bytes, padded: list, broken: list, spans: list) -> Block:
    """Blanks broken rows and moves spaces inside opening quotes. No byte changes its offset."""
    broken = [quote for quote in broken if quote < len(data)]
    multiline = any(end < len(data) for _, end in spans)
    if not (padded or broken):
        return Block(offset, data, [], multiline)
    edited = bytearray(data)
    for quote in (quote for quote in padded if quote < len(data)):
        start = quote
        while start and data[start - 1] == 32:
            start -= 1
        edited[start], edited[quote] = edited[quote], edited[start]
    escaped = any(_ENDS_IN_ESCAPE.match(data, quote) for quote in broken)
    for quote in broken:
        start = _last_cut(data[:quote], [span for span in spans if span[0] < quote])
        end = found.start() if (found := _BREAK.search(data, quote)) else len(data)
        edited[start:end] = b" " * (end - start)
    return Block(offset, bytes(edited), [offset + quote for quote in broken], multiline, escaped)
