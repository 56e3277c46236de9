"""A block of one column, both as text and as the narrowest values it can be read as.

Both are kept because a column's type is known only when every block has been seen.
"""

import json
import unicodedata
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from beam_sketches.io import column_types
from beam_sketches.io.text import dates, numbers
from beam_sketches.values import columns

_PROBE = 32  # cells that choose which parser to try
_LEAST_TO_COMPACT, _COMPACTING_PROBE = 256, 4096  # rows
_REPETITIVE = 0.9  # a probe with a smaller share of distinct values is worth encoding
_MOSTLY = 0.6  # a probe with a larger share of numbers was probably meant as numbers
_TRUTHS = pa.array(["false", "true"])


class Conventions(NamedTuple):
    """None where the start of the files did not say. A later cell that needs it is an error."""

    decimal: str | None = "."
    date_order: str | None = None


class Cells(NamedTuple):
    text: pa.Array
    kind: str
    values: pa.Array | None = None  # None for text and for empty


def compacted(array: pa.Array) -> pa.Array:
    """Dictionary-encoded if it is repetitive, so that each value is worked on once."""
    if isinstance(array, pa.DictionaryArray) or len(array) < _LEAST_TO_COMPACT:
        return array
    probe = array.slice(0, _COMPACTING_PROBE)
    return array.dictionary_encode() if len(probe.unique()) < _REPETITIVE * len(probe) else array


def _entries(array: pa.Array) -> pa.Array:
    return array.dictionary if isinstance(array, pa.DictionaryArray) else array


def _spread(entries: pa.Array, like: pa.Array) -> pa.Array:
    if not isinstance(like, pa.DictionaryArray):
        return entries
    return pa.DictionaryArray.from_arrays(like.indices, entries, safe=False)


def clean(raw: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Text without stray spaces, with accents in one form, and null where it is missing."""
    raw = compacted(raw)
    text = _entries(raw)
    data, offsets = columns.slices(text)
    if data[offsets[0] : offsets[-1]].max(initial=0) < 128:
        edges = (offsets[:-1], offsets[1:] - 1) if len(data) else ()
        if any((data.take(edge, mode="clip") <= 32).any() for edge in edges):
            text = pc.ascii_trim_whitespace(text)
    else:
        text = _composed(pc.utf8_trim_whitespace(pc.replace_substring(text, "\xa0", " ")))
    if pc.min(pc.binary_length(text)).as_py() in range(max(map(len, missing), default=0) * 4 + 1):
        absent = pc.is_in(text, pa.array(["", *missing]))
        if absent.true_count:
            text = pc.if_else(absent, None, text)
    return _spread(text, raw)


def _composed(text: pa.Array) -> pa.Array:
    data, offsets = columns.slices(text)
    if unicodedata.is_normalized("NFC", data[offsets[0] : offsets[-1]].tobytes().decode()):
        return text
    cells = [cell and unicodedata.normalize("NFC", cell) for cell in text.to_pylist()]
    return pa.array(cells, pa.string())


def present(text: pa.Array, most: int | None = None) -> list[str]:
    """Cells that are not missing, without all their repeats."""
    entries = _entries(text)
    return (entries.drop_null() if entries.null_count else entries).slice(0, most).to_pylist()


def with_marks(text: pa.Array, marks: str, most: int) -> list[str]:
    """Some cells that hold one of these characters."""
    entries = _entries(text)
    found = reduce(pc.or_, (pc.match_substring(entries, mark) for mark in marks))
    return present(entries.filter(found), most)


def from_text(text: pa.Array, conventions: Conventions) -> Cells:
    """Reads what `clean` gave."""
    entries, probe = _entries(text), present(text, _PROBE)
    if not probe:
        return Cells(text, column_types.EMPTY)
    found = None
    if conventions.decimal is None and numbers.possible_marks([*probe, "0,000"]):
        for cell in with_marks(text, ",", 1):
            if numbers.possible_marks([cell]):
                raise numbers.doubt(cell)
    if all(numbers.looks_like_number(cell, conventions.decimal or ".") for cell in probe):
        found = numbers.parse(entries, conventions.decimal or ".")
    elif all(map(dates.looks_like_date, probe)):
        found = dates.parse(entries, probe, conventions.date_order)
    elif probe[0].lower() in ("true", "false"):
        places = pc.index_in(pc.ascii_lower(entries), _TRUTHS)
        if places.null_count == entries.null_count:
            found = column_types.BOOLEAN, places.cast(pa.bool_())
    if found is None:
        return Cells(text, column_types.TEXT)
    return Cells(text, found[0], _spread(found[1], text))


def stray(cells: Cells, conventions: Conventions) -> str | None:
    """A cell that keeps a block that is nearly all numbers from being read as numbers."""
    probe = present(cells.text, _PROBE) if cells.kind == column_types.TEXT else []
    decimal = conventions.decimal or "."
    if sum(numbers.looks_like_number(c, decimal) for c in probe) <= _MOSTLY * len(probe):
        return None
    entries = _entries(cells.text)
    fits = pc.match_substring_regex(entries, numbers.pattern(decimal))
    return next(iter(present(entries.filter(pc.invert(fits)), 1)), None)


def from_typed(array: pa.Array) -> Cells:
    """Reads a column whose file gives its type."""
    if array.null_count == len(array):
        return Cells(pa.nulls(len(array), pa.string()), column_types.EMPTY)
    array = columns.decoded(array)
    arrow_type = array.type
    if columns.is_text(arrow_type):
        return Cells(compacted(array.cast(pa.string())), column_types.TEXT)
    if pa.types.is_floating(arrow_type):
        array = array.cast(pa.float64())
        array = pc.if_else(pc.is_nan(array), None, array)
    elif not (pa.types.is_primitive(arrow_type) or pa.types.is_decimal(arrow_type)):
        return Cells(pa.array(map(as_text, array.to_pylist()), pa.string()), column_types.TEXT)
    array = compacted(array) if pa.types.is_primitive(arrow_type) else array
    values = _entries(array)
    if pa.types.is_timestamp(arrow_type) and arrow_type.tz:
        values = values.cast(pa.timestamp(arrow_type.unit, "UTC"))
    text = _spread(values.cast(pa.string()), array)
    if pa.types.is_floating(arrow_type):
        return Cells(text, column_types.FLOAT, array)
    if pa.types.is_timestamp(arrow_type):
        return Cells(
            text,
            column_types.ZONED if arrow_type.tz else column_types.TIMESTAMP,
            _spread(values, array),
        )
    if pa.types.is_signed_integer(arrow_type):
        return Cells(text, numbers.integers(values)[0], array)
    return from_text(text, Conventions())


def as_text(value: object) -> str | None:
    """A nested or binary value as one cell."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, list | dict | bool):
        return json.dumps(value, default=as_text, ensure_ascii=False, sort_keys=True)
    return str(value)


def unit(cells: Cells) -> str:
    """The unit of time that holds these cells."""
    fine = cells.values is not None and getattr(_entries(cells.values).type, "unit", "") == "ns"
    return "ns" if fine else "us"


def converted(cells: Cells, column_type: str, unit: str) -> pa.Array:
    """The cells in their column's final type."""
    target = {
        column_types.BOOLEAN: pa.bool_(),
        column_types.INTEGER: pa.int64(),
        column_types.FLOAT: pa.float64(),
        column_types.DATE: pa.date32(),
        column_types.TIMESTAMP: pa.timestamp(unit),
        column_types.ZONED: pa.timestamp(unit, "UTC"),
    }.get(column_type)
    if target is None:
        return columns.decoded(cells.text)
    if cells.values is None:
        return pa.nulls(len(cells.text), target)
    return columns.decoded(cells.values).cast(target)
