"""Users' values as text that stays text: in a terminal, in JSON and in a spreadsheet."""

import csv
import json
import math
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any


def printable(text: str) -> str:
    """Control characters, and those that reorder or break a line, as visible escapes."""
    if text.isprintable():
        return text
    return "".join(
        c.encode("unicode_escape").decode()
        if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") and c not in "\u200c\u200d"
        else c
        for c in text
    )


def spelled(value: Any, longest: int | None = None) -> str:
    if value is None:
        return "(missing)"
    if isinstance(value, float):
        text = f"{value:.10g}"
    elif isinstance(value, Decimal):
        text = f"{value:f}"
    else:
        text = str(value).lower() if isinstance(value, bool) else str(value)
    if longest and len(text) > longest:
        text = text[: longest - 3] + "..."
    return printable(text)


def group_title(by: list[str], key: Any, longest: int) -> list[tuple[str, str]]:
    """Each grouping column's name, and its value in this group."""
    values = key if len(by) > 1 else [key]
    return [
        (spelled(name), spelled(value, longest)) for name, value in zip(by, values, strict=True)
    ]


def span(lower: float, upper: float) -> str:
    return f"{lower:,}" if lower == upper else f"{lower:,} to {upper:,}"


def as_json(data: Any) -> str:
    return json.dumps(_jsonable(data), indent=2, allow_nan=False)


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _jsonable(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_jsonable, value))
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"  # JSON has no such number
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, Decimal):
        return f"{value:f}"  # as text, since most readers would round a number this long
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def listed(items: Iterable, longest: int | None = None) -> str:
    return ", ".join(spelled(item, longest) for item in items)


def write_csv(records: list[dict[str, Any]], fields: Sequence[str]) -> None:
    """To standard output. Items that a spreadsheet would run as a formula get a leading quote."""

    def cell(value: Any) -> Any:
        if not isinstance(value, tuple):
            return value
        # Every item, since a spreadsheet set to another delimiter may start a cell at any.
        return re.sub(r"(^|[;,])(\s*\"*)([-=+@])", r"\1\2'\3", listed(value))

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(fields)
    writer.writerows([cell(record[field]) for field in fields] for record in records)
