"""Finding the quoted fields of delimited text that change how it is cut into rows."""

import re


def scan_quotes(
    data: bytes, delimiter: int, longest: int, final: bool
) -> tuple[list[tuple[int, int]], list[int], list[int]]:
    """Scans text that starts at a row. A quote opens a field only at its start, spaces aside.

    Gives `(start, end)` of the fields that hold a line break, the opening quotes that follow a
    space, and the broken ones: those that run past their line and are not closed at the end of a
    field within `longest` bytes. Scanning goes on from the end of a broken line. Unless `final`,
    a field that more data might close runs to the end.
    """
    edge = re.escape(bytes([delimiter])) + rb"\r\n"
    opening = re.compile(rb'(?<![^%s]) *+"' % edge)
    body, closed = re.compile(rb'(?:[^"]++|"")*+'), re.compile(rb'" *+(?![^%s])' % edge)
    line_end = re.compile(rb"[\r\n]")
    spans, padded, broken, at = [], [], [], 0
    while (quote := data.find(b'"', at)) >= 0:
        start = quote
        while start and data[start - 1] == 32:
            start -= 1
        at = quote + 1
        if not opening.match(data, start):
            continue
        end = body.match(data, at).end()  # type: ignore[union-attr]
        line = line_end.search(data, at, end)
        near = end - quote <= longest
        if end == len(data) and near and not final:
            spans.append((quote, end))
        elif end == len(data) or (line and not (near and closed.match(data, end))):
            broken.append(quote)
            at = line.start() if line else end
            continue
        elif line:
            spans.append((quote, end))
        if start < quote:
            padded.append(quote)
        at = end + 1
    return spans, padded, broken
