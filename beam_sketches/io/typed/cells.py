"""A typed column as `Cells`. Its values stay as they are; the text is only for a column that turns
out to be text in another file."""

from decimal import Decimal
from itertools import pairwise
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beam_sketches.io import column_types
from beam_sketches.io.text import cells, numbers
from beam_sketches.io.text.cells import Cells
from beam_sketches.io.typed.uniting import entries_of
from beam_sketches.values import columns


def from_typed(original: pa.Array) -> Cells:
    array: Any = columns.as_column(original)
    if _has_useful_dictionary(array):
        indices, text = array.indices.cast(pa.int32()), _as_text(array.dictionary)
        coded = pa.DictionaryArray.from_arrays(indices, text, safe=False)
        return Cells(coded, column_types.TEXT, None, original)
    array = columns.decoded(array)
    if isinstance(array, pa.ExtensionArray) and array.type != pa.uuid():
        return from_typed(array.storage)._replace(original=original)
    if pa.types.is_floating(array.type):
        array = array.cast(pa.float64())
        array = pc.if_else(pc.is_nan(array), None, array)
    elif pa.types.is_date(array.type):
        array = array.cast(pa.date32())
    if array.null_count == len(array):
        return Cells(pa.nulls(len(array), pa.string()), column_types.EMPTY, None, original)
    if not (columns.is_number(array.type) or pa.types.is_temporal(array.type)):
        return Cells(cells.compacted(_as_text(array)), column_types.TEXT, None, original)
    array = cells.compacted(array)
    kind, values, text = _read(cells.entries(array))
    return Cells(cells.spread(text, array), kind, cells.spread(values, array), original)


def _has_useful_dictionary(array: pa.Array) -> bool:
    """Of text, and shorter than the rows that are not missing."""
    if not (pa.types.is_dictionary(array.type) and columns.is_text(array.type.value_type)):
        return False
    return not array.dictionary.null_count and len(array.dictionary) < len(array) - array.null_count


def _read(values: pa.Array) -> tuple[str, pa.Array, pa.Array]:
    """The kind of the values, the form that they are sketched in, and their text."""
    arrow_type = values.type
    if pa.types.is_timestamp(arrow_type):
        values = values.view(pa.timestamp(arrow_type.unit, arrow_type.tz and "UTC"))
        kind = column_types.ZONED if arrow_type.tz else column_types.TIMESTAMP
    elif pa.types.is_date(arrow_type):  # as in text, so that it can share a column with times
        return column_types.DATE, values.cast(pa.timestamp("s")), values.cast(pa.string())
    elif pa.types.is_duration(arrow_type):
        return column_types.DURATION, values, _spelled(columns.to_list(values))
    elif pa.types.is_integer(arrow_type):
        kind = numbers.integers(values)[0]
    else:
        kind = next(kind for test, kind in _KINDS if test(arrow_type))
    return kind, values, values.cast(pa.string())


_KINDS = [
    (pa.types.is_floating, column_types.FLOAT),
    (pa.types.is_decimal, column_types.DECIMAL),
    (pa.types.is_boolean, column_types.BOOLEAN),
    (pa.types.is_time, column_types.TIME),
]


def _as_text(array: pa.Array) -> pa.Array:
    if columns.is_text(array.type):
        try:
            array.validate(full=True)
            return array.cast(pa.string())
        except pa.ArrowInvalid:  # not UTF-8, whatever the file says
            array = array.cast(pa.large_binary())
    return _spelled(_python_values(array))


def _spelled(values: list) -> pa.Array:
    return pa.array(map(cells.as_text, values), pa.string())


def _python_values(array: pa.Array) -> list[Any]:
    """As `to_pylist` gives them, but with times exact and decimals in their shortest form."""
    array = columns.decoded(
        array.storage if hasattr(array, "storage") and array.type != pa.uuid() else array
    )
    if pa.types.is_struct(array.type):
        names, members = [field.name for field in array.type], map(_python_values, array.flatten())
        rows = [dict(zip(names, row, strict=True)) for row in zip(*members, strict=True)]
        return [
            row if valid else None
            for row, valid in zip(rows, array.is_valid().to_pylist(), strict=False)
        ]
    if pa.types.is_map(array.type) or columns.is_list(array.type):
        members, offsets = entries_of(array)
        flat = _python_values(members)
        flat = [list(pair.values()) for pair in flat] if pa.types.is_map(array.type) else flat
        edges = zip(
            pairwise(columns.numbers(offsets).tolist()),
            offsets.is_valid().to_pylist(),
            strict=False,
        )
        return [flat[start:end] if valid else None for (start, end), valid in edges]
    if pa.types.is_date(array.type):
        return array.cast(pa.string()).to_pylist()
    found = columns.to_list(columns.as_column(array))
    return list(map(_shortest, found)) if pa.types.is_decimal(array.type) else found


def _shortest(number: Decimal | None) -> str | None:
    text = None if number is None else f"{number:f}"
    return text.rstrip("0").rstrip(".") if text and "." in text else text
