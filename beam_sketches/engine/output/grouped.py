"""A GroupBy's output: which fields it has, and its rows or tables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa
from apache_beam.typehints.row_type import RowTypeConstraint

from beam_sketches.beam_support import element_types, rows
from beam_sketches.beam_support.element_types import Contents
from beam_sketches.engine.output.conversion import to_arrow
from beam_sketches.engine.output.pairs import Output, python_keys, python_values
from beam_sketches.engine.state.partial import Answered
from beam_sketches.values import arrays, columns, segments, times
from beam_sketches.values.arrow_types import is_known
from beam_sketches.values.batch import Values
from beam_sketches.values.columns import UNKNOWN, Column

Placed = list[tuple[np.ndarray, Column]]  # columns, each with the places where its rows belong
EDGE_TYPE = pa.timestamp("us", "UTC")


@dataclass(frozen=True)
class Source:
    """Where one field of the output comes from."""

    aggregate: int
    output: int  # 0 is the answer, and 1 and 2 are its bounds
    member: int | None  # its place in a list that is spread over several fields
    members: int | None  # how long that list must be, where it could be any length

    def type_among(self, output_types: Sequence[pa.DataType]) -> pa.DataType:
        own = output_types[self.output]
        if self.member is None:
            return own
        is_struct = pa.types.is_struct(own) and self.member < own.num_fields
        return own.field(self.member).type if is_struct else getattr(own, "value_type", UNKNOWN)

    def of_value(self, answer: Any) -> Any:
        if self.member is None or answer is None:
            return answer
        if self.members is not None and len(answer) != self.members:
            raise ValueError(
                f"dest has {self.members} names, but an answer has {len(answer)} values"
            )
        return answer[self.member] if self.member < len(answer) else None

    def of_column(self, column: Column) -> Column:
        if self.member is None:
            return column
        if isinstance(column, list):
            return list(map(self.of_value, column))
        if pa.types.is_struct(column.type):
            return column.flatten()[self.member]
        offsets = columns.numbers(column.offsets)
        places = offsets[:-1] + self.member
        return column.values.take(pa.array(places, mask=places >= offsets[1:]))


class _Grouped(Output):
    """The fields are the keys, then one for each source, then the window's `edges`."""

    def __init__(self, schema: pa.Schema, sources: Sequence[Source], edges: Sequence[str]) -> None:
        self._schema, self._sources, self._edges = schema, sources, edges
        self.needs_window = bool(edges)
        self._key_count = len(schema) - len(sources) - len(edges)

    def _key_columns(self, keys: Values) -> list[Column]:
        column = segments.as_column(keys)
        if self._key_count <= 1:
            return [column][: self._key_count]
        if isinstance(column, list):
            return list(map(list, zip(*column, strict=True)))
        return column.flatten()

    def _placed(self, answers: Sequence[Answered]) -> Iterator[Placed]:
        for source in self._sources:
            pieces = answers[source.aggregate].pieces
            yield [(at, source.of_column(outputs[source.output])) for at, outputs in pieces]

    def _edges_of(self, window: Any) -> list:
        micros = (getattr(window, edge).micros for edge in self._edges)
        return [times.from_nanos(each * times.NANOS_PER_MICRO, aware=True) for each in micros]

    def _values(self, key: Any, answers: Sequence[tuple], window: Any) -> list:
        values = list(key) if self._key_count > 1 else [key][: self._key_count]
        for source in self._sources:
            answer = answers[source.aggregate][source.output]
            values.append(answer if source.member is None else source.of_value(answer))
        return values + self._edges_of(window) if self._edges else values


class GroupedRows(_Grouped):
    """Named tuples, of the user's own class if one is given."""

    def __init__(
        self, schema: pa.Schema, sources: Sequence[Source], edges: Sequence[str], cls: type | None
    ) -> None:
        super().__init__(schema, sources, edges)
        self._own_class = cls
        # Beam's coder for a row would fail on a larger int, but only on the runs that encode it.
        self._wholes = [n for n, own in enumerate(schema.types) if own == pa.int64() and not cls]

    @property
    def _class(self) -> Any:
        return self._own_class or rows.row_class(pa.struct(self._schema))

    @property
    def element_type(self) -> Any:
        return self._own_class or RowTypeConstraint.from_user_type(self._class)

    def from_columns(self, keys: Values, answers: Sequence[Answered], window: Any) -> Iterable[Any]:
        fields = list(map(python_keys, self._key_columns(keys)))
        fields += [python_values(each, len(keys)) for each in self._placed(answers)]
        return self._rows(fields + [[edge] * len(keys) for edge in self._edges_of(window)])

    def from_values(self, key: Any, answers: Sequence[tuple], window: Any) -> Any:
        values = self._values(key, answers, window)
        cls, names = self._class_and_names
        for place in self._wholes:
            if not -(2**63) <= (values[place] or 0) < 2**63:
                raise self._too_large(place)
        for place, name in names:
            values[place] = name(values[place])
        return tuple.__new__(cls, values)

    @cached_property
    def _class_and_names(self) -> tuple[Any, list]:
        """The rows' class, and each field that has tuples to be named, with what names them."""
        names = enumerate(map(rows.naming, self._schema.types))
        return self._class, [(place, name) for place, name in names if name]

    def __getstate__(self) -> dict:
        return {name: each for name, each in vars(self).items() if name != "_class_and_names"}

    def _too_large(self, place: int) -> OverflowError:
        return OverflowError(
            f"a value of {self._schema.names[place]!r} does not fit in 64 bits: cast the field to "
            "a decimal, as in pc.field(name).cast(pa.decimal128(38))"
        )

    def _rows(self, fields: list[list]) -> Iterator[tuple]:
        for place in self._wholes:
            values = list(filter(None, fields[place]))
            if values and not -(2**63) <= min(values) <= max(values) < 2**63:
                raise self._too_large(place)
        names = map(rows.naming, self._schema.types)
        named = (map(name, own) if name else own for name, own in zip(names, fields, strict=True))
        return map(tuple.__new__, repeat(self._class), zip(*named, strict=True))


class GroupedTables(_Grouped):
    def __init__(
        self, schema: pa.Schema, sources: Sequence[Source], edges: Sequence[str], is_declared: bool
    ) -> None:
        super().__init__(schema, sources, edges)
        self._is_declared = is_declared

    def check_keys(self, keys: Values) -> None:
        if isinstance(
            keys, np.ndarray
        ):  # or two partitions could each make a column of its own type
            for field, own in zip(self._schema, self._key_columns(keys), strict=False):
                examples = dict(zip(map(type, own), own, strict=True)).values()
                _field_array(
                    field.name, field.type, [(np.arange(0), python_keys(list(examples)))], 0
                )

    @property
    def element_type(self) -> Any:
        return element_types.tables(Contents(self._schema, is_declared=self._is_declared))

    def from_columns(self, keys: Values, answers: Sequence[Answered], window: Any) -> Iterable[Any]:
        everywhere = np.arange(len(keys))
        fields = [[(everywhere, _with_nulls(each))] for each in self._key_columns(keys)]
        fields += self._placed(answers)
        for edge in self._edges:
            micros = np.full(len(keys), getattr(window, edge).micros)
            fields.append([(everywhere, pa.array(micros, EDGE_TYPE))])
        types = self._schema.types
        for place, source in enumerate(self._sources, self._key_count):
            if not is_known(types[place]) and (seen := answers[source.aggregate].types):
                types[place] = source.type_among(seen)
        return [self._table(fields, types, len(keys))]

    def from_values(self, key: Any, answers: Sequence[tuple], window: Any) -> Any:
        fields = [[(np.arange(1), [value])] for value in self._values(key, answers, window)]
        return self._table(fields, self._schema.types, 1)

    def _table(self, fields: list[Placed], types: list[pa.DataType], count: int) -> pa.Table:
        made = list(map(_field_array, self._schema.names, types, fields, repeat(count)))
        return pa.Table.from_arrays(made, self._schema.names)


def _with_nulls(keys: Column) -> Column:
    """A missing key is null, though it may have come as NaN."""
    if isinstance(keys, list):
        return python_keys(keys)
    missing = columns.missing_rows(keys) if pa.types.is_floating(keys.type) else None
    return keys if missing is None else pa.array(columns.numbers(keys), mask=missing)


def _field_array(name: str, arrow: pa.DataType, placed: Placed, count: int) -> pa.Array:
    try:
        return _one_array(placed, arrow, count)
    except arrays.CANNOT_HOLD as error:
        wanted = arrow if arrow != UNKNOWN else "one type"
        raise ValueError(
            f"the values of {name!r} do not fit a column of {wanted} ({error})"
        ) from None


def _one_array(placed: Placed, arrow: pa.DataType, count: int) -> pa.Array:
    if len(placed) == 1:
        return to_arrow(placed[0][1], arrow)
    if not is_known(arrow):
        return to_arrow(python_values(placed, count), arrow)
    whole = pa.concat_arrays([to_arrow(column, arrow) for _, column in placed])
    rows = np.empty(count, np.int64)
    rows[np.concatenate([places for places, _ in placed])] = np.arange(count)
    return whole.take(rows)
