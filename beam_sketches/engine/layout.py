"""Where an element keeps its item, key and weight."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa

from beam_sketches.values import columns
from beam_sketches.values.columns import Column

Fields: TypeAlias = str | Sequence[str]


class Rows(NamedTuple):
    """Columns of one length. Without `keys`, all rows belong to one key."""

    items: Any
    keys: Any = None
    weights: Any = None


def _is_table(kind: type) -> bool:
    frame = getattr(sys.modules.get("pandas"), "DataFrame", ())
    return issubclass(kind, (pa.Table, pa.RecordBatch, frame))


is_table: Callable[[type], bool] = cache(_is_table)


@dataclass(frozen=True)
class Layout:
    keyed: bool = False
    column: Fields | None = None
    key: Fields | None = None
    weight: str | None = None
    batched: bool = False

    def __post_init__(self) -> None:
        for option in ("column", "key", "weight"):
            check_fields(option, getattr(self, option))
        if not isinstance(self.weight, str | None):
            raise TypeError(f"weight= must be one field name, not {self.weight!r}")
        if self.column is None and (self.key is not None or self.weight is not None):
            raise ValueError("key= and weight= name fields, so column= must name the item's field")
        if self.key is not None and not self.keyed:
            raise ValueError("key= is for PerKey, not Globally")
        if self.keyed and self.column is not None and self.key is None:
            raise ValueError("PerKey with column= needs key= too, to name the key's field")

    def read(self, elements: list) -> list[tuple[Any, Rows]]:
        """The elements' rows in runs, each with the key of any run that has no column of keys."""
        if self.column is not None:
            if self.batched:
                elements = [row for e in elements for row in ([e] if is_table(type(e)) else e)]
            tables = [e for e in elements if is_table(type(e))]
            records = [e for e in elements if not is_table(type(e))] if tables else elements
            sources = [*tables, records] if records else tables
            return [(None, self._fields(source)) for source in sources]
        if not self.keyed:
            batches = map(columns.as_column, elements) if self.batched else [elements]
            return [(None, Rows(batch)) for batch in batches]
        keys, values = unzip(elements)
        if self.batched:
            return [(k, Rows(columns.as_column(v))) for k, v in zip(keys, values, strict=True)]
        return [(None, Rows(values, keys))]

    def _fields(self, source: Any) -> Rows:
        assert self.column is not None
        return Rows(
            read_fields(source, self.column),
            None if self.key is None else read_fields(source, self.key),
            None if self.weight is None else read_fields(source, self.weight),
        )


def check_fields(option: str, fields: Any) -> None:
    names = fields if isinstance(fields, list | tuple) and fields else [fields]
    if fields is not None and not all(isinstance(name, str) for name in names):
        raise TypeError(f"{option}= must be a field name or a list of them, not {fields!r}")


def unzip(pairs: list) -> tuple[list, list]:
    for kind in set(map(type, pairs)):
        if not issubclass(kind, tuple | list):
            raise TypeError(f"expected (key, item) pairs or key= and column=, not {kind.__name__}")
    if wrong := set(map(len, pairs)) - {2}:
        raise TypeError(f"expected (key, item) pairs, not {wrong.pop()} values")
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def read_fields(source: Any, fields: Fields) -> Column:
    """One field, or a tuple of several, from a table or a list of records."""
    if not isinstance(fields, str):
        return columns.zip_columns([read_fields(source, name) for name in fields])
    if not isinstance(source, list):
        _require(fields, list(getattr(source, "column_names", None) or source.columns))
        return columns.as_column(source[fields])
    kinds = set(map(type, source))
    if len(kinds) > 1:
        return [read_fields([record], fields)[0] for record in source]
    try:
        if isinstance(source[0], Mapping):
            return list(map(itemgetter(fields), source))
        if hasattr(source[0], "_fields"):  # or "count" and "index" would find tuple methods
            _require(fields, source[0]._fields)
        return list(map(attrgetter(fields), source))
    except (KeyError, AttributeError):
        for record in source:
            names = record if isinstance(record, Mapping) else getattr(record, "__dict__", None)
            if names is None:
                raise TypeError(f"a {type(record).__name__} has no field {fields!r}") from None
            _require(fields, list(names))
        raise


def _require(field: str, names: Sequence) -> None:
    if field not in names:
        raise ValueError(f"there is no field {field!r}; the fields are {list(names)}")
