"""Values for quantile sketches, as arrays that NumPy sorts in the values' own order.

Numbers are int64 or float64, dates are days and timestamps nanoseconds. Text, and numbers that
neither type holds exactly, are Python objects.
"""

import datetime as dt
import math
from collections.abc import Sequence
from decimal import Context, Decimal
from enum import IntEnum
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.values import columns, items
from beam_sketches.values.batch import INT64_MAX, Batch, Values
from beam_sketches.values.columns import Column
from beam_sketches.values.times import EPOCH_DAY, NANOS_PER_MICRO, NANOS_PER_SECOND, Clock

EXACT_IN_A_FLOAT = 2**53  # every whole number up to this
_DECIMAL_DIGITS = 80  # more than any Arrow decimal has


class Domain(IntEnum):
    """A family of values that can be compared with each other. The numbers are stored."""

    NONE = 0
    NUMBERS = 1
    TEXT = 2
    DATES = 3
    NAIVE_DATETIMES = 4
    AWARE_DATETIMES = 5
    DURATIONS = 6
    TIMES_OF_DAY = 7
    BEAM_TIMESTAMPS = 8

    @classmethod
    def of(cls, clock: Clock) -> "Domain":
        return cls(cls.NAIVE_DATETIMES + clock)

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")

    def joined(self, other: "Domain") -> "Domain":
        if self and other and self != other:
            raise TypeError(f"a quantile sketch of {self!s} cannot also take {other!s}")
        return self or other


def encode(value: Any) -> tuple[Domain, Any]:
    """One value's domain and sortable form; `Domain.NONE` if it is missing."""
    value = items.plain(value)
    if value is None:
        return Domain.NONE, None
    if isinstance(value, int | float | Decimal):
        return Domain.NUMBERS, int(value) if isinstance(value, bool) else value
    if isinstance(value, str):
        return Domain.TEXT, value
    if timed := items.as_nanos(value):
        return Domain.of(timed[0]), timed[1]
    if isinstance(value, dt.date):
        return Domain.DATES, value.toordinal() - EPOCH_DAY
    raise _unordered(type(value).__name__)


def decode(domain: Domain, value: Any) -> Any:
    if domain == Domain.DATES:
        return dt.date.fromordinal(value + EPOCH_DAY)
    if domain >= Domain.NAIVE_DATETIMES:
        return Clock(domain - Domain.NAIVE_DATETIMES).value_at(value)
    return value


def even_edges(low: Any, high: Any, bins: int) -> list:
    """The edges of equal bins from one value to another, in their own type where that can be."""
    (domain, start), (_, end) = encode(low), encode(high)
    if domain == Domain.TEXT:
        raise TypeError("text has no equal bins: give a histogram its edges")
    if domain != Domain.NUMBERS:
        tick = 1  # but as coarse as will do, so that the edges are ordinary Python values
        if domain != Domain.DATES and end - start >= bins * NANOS_PER_MICRO:
            tick = NANOS_PER_SECOND if end - start > INT64_MAX else NANOS_PER_MICRO
        inner = [
            decode(domain, start + (end - start) * i // bins // tick * tick) for i in range(1, bins)
        ]
        return [low, *inner, high]
    if not (math.isfinite(start) and math.isfinite(end)):
        raise ValueError("infinite values have no equal bins: give a histogram its edges")
    exact = (Fraction(start) + (Fraction(end) - Fraction(start)) * i / bins for i in range(1, bins))
    return [low, *(min(max(_rounded(edge, low), low), high) for edge in exact), high]


def _rounded(exact: Fraction, like: object) -> Any:
    if isinstance(like, Decimal):
        return Context(_DECIMAL_DIGITS).divide(exact.numerator, exact.denominator)
    return (
        math.ceil(exact)
        if isinstance(like, int) and abs(exact) > EXACT_IN_A_FLOAT
        else float(exact)
    )


def _unordered(type_name: object) -> TypeError:
    return TypeError(f"quantiles need numbers, text, dates, times or durations, not {type_name}")


def prepare(column: Column) -> Batch:
    """A batch whose context is its domain. Arrow text stays Arrow, as most will not be kept."""
    if isinstance(column, list):
        return _from_list(column)
    if column.null_count == len(column):
        return _from_list([None] * len(column))
    columns.require_natural_order(column, "quantiles")
    column = columns.decoded(column)
    arrow_type, missing = column.type, columns.missing_rows(column)
    if columns.is_text(arrow_type):
        return Batch.without(missing, column, Domain.TEXT)
    if pa.types.is_decimal(arrow_type):
        return _from_list(column.to_pylist())
    scale = 1
    if (clock := columns.clock_of(arrow_type)) is not None:
        domain, scale = Domain.of(clock), columns.nanos_per_tick(arrow_type)
    elif pa.types.is_date32(arrow_type):
        domain = Domain.DATES
    elif (
        pa.types.is_integer(arrow_type)
        or pa.types.is_floating(arrow_type)
        or pa.types.is_boolean(arrow_type)
    ):
        domain = Domain.NUMBERS
    else:
        raise _unordered(arrow_type)
    batch = Batch.without(missing, columns.numbers(column), domain)
    values = batch.values
    if values.dtype.kind == "f":
        batch.values = values.astype(np.float64, copy=False)
    elif scale == 1 and values.dtype != np.uint64:
        batch.values = values.astype(np.int64, copy=False)
    else:
        fits = _within(values, INT64_MAX // scale)
        batch.values = values.astype(np.int64 if fits else object) * scale
    return batch


def _from_list(values: list) -> Batch:
    if kernels.text_range(values):
        return Batch(objects(values), None, Domain.TEXT)
    types, domain, rows = set(map(type, values)), Domain.NUMBERS, None
    if not types <= {int, float}:
        pairs, domain = list(map(encode, values)), Domain.NONE
        for found in dict.fromkeys(found for found, _ in pairs):
            domain = domain.joined(found)
        rows = np.flatnonzero([found for found, _ in pairs])
        values = [value for found, value in pairs if found]
        types = set(map(type, values))
    array = _narrowest(values, types)
    if float in types and rows is None:
        missing = array != array
        return Batch.without(missing if missing.any() else None, array, domain)
    return Batch(array, rows, domain)


def _narrowest(values: list, types: set[type]) -> np.ndarray:
    if types == {float} or (
        types == {int, float}
        and all(abs(each) <= EXACT_IN_A_FLOAT for each in values if type(each) is int)
    ):
        return np.array(values, np.float64)
    if types <= {int}:
        try:
            return np.array(values, np.int64)
        except OverflowError:
            pass
    return objects(values)


def objects(values: list) -> np.ndarray:
    return np.fromiter(values, object, len(values))


def _within(values: np.ndarray, limit: int) -> bool:
    return not len(values) or (-limit <= int(values.min()) and int(values.max()) <= limit)


def common_type(arrays: Sequence[np.ndarray]) -> np.dtype:
    """A type that holds the values of all these arrays exactly."""
    types = {array.dtype for array in arrays}
    if len(types) == 1:
        return types.pop()
    exact = all(
        a.dtype == float or (a.dtype != object and _within(a, EXACT_IN_A_FLOAT)) for a in arrays
    )
    return np.dtype(float if exact else object)


def as_numpy(values: Values) -> np.ndarray:
    return values if isinstance(values, np.ndarray) else values.to_numpy(zero_copy_only=False)


def sort(values: np.ndarray) -> np.ndarray:
    if values.dtype.hasobject:
        return objects(kernels.sort_text(values.tolist()))  # sorts other objects too
    values = values.copy()
    values.sort()
    if values.dtype.kind == "f":
        values += 0.0  # -0.0 becomes 0.0: processors sort the two in different orders
    return values
