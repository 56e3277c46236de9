"""A column's exact mean and standard deviation, and its least and greatest text."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Self

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.codec import wire
from beam_sketches.codec.item_bytes import read_items, write_items
from beam_sketches.values import columns

_SHOWN_DIGITS = 14  # of a deviation; its last two depend on how the rows were split
_KEPT_BITS = 200  # of the squares after a merge, or their denominator would grow without end


@dataclass
class Moments:
    """Each block is centred on its own mean, and blocks are merged in exact arithmetic (Chan, Golub
    and LeVeque, 1979). So large numbers that differ little lose nothing."""

    count: int = 0  # of finite numbers
    total: Fraction = Fraction(0)
    squares: Fraction = Fraction(0)  # of the distances from the mean

    def update(self, column: pa.Array, repeats: np.ndarray | None = None) -> None:
        values, repeats = _numbers(column, repeats)
        if not len(values):
            return
        count, least = len(values) if repeats is None else int(repeats.sum()), values.min()
        scale = Fraction(1)
        if values.dtype.kind == "f":  # by a power of two, so that no square overflows or vanishes
            exponent = math.frexp(max(-least, values.max()))[1]
            values, scale = np.ldexp(values, -exponent), Fraction(2) ** exponent
            origin, offsets = Fraction(values[0].item()), values - values[0]
        elif values.dtype.hasobject:
            origin, offsets = least, (values - least).astype(float)
        else:  # unsigned, a difference cannot overflow
            origin, offsets = Fraction(int(least)), (values - least).view(np.uint64).astype(float)
        total = float((offsets if repeats is None else offsets * repeats).sum())
        squares = np.square(offsets - total / count)
        summed = float((squares if repeats is None else squares * repeats).sum())
        self.merge(
            Moments(count, (origin * count + Fraction(total)) * scale, Fraction(summed) * scale**2)
        )

    def merge(self, other: "Moments") -> None:
        count = self.count + other.count
        if self.count and other.count:
            gap = self.total / self.count - other.total / other.count
            self.squares += _shortened(gap**2 * self.count * other.count / count)
        self.count, self.total, self.squares = (
            count,
            self.total + other.total,
            self.squares + other.squares,
        )

    def mean(self) -> float:
        return float(self.total / self.count)

    def standard_deviation(self) -> float | None:
        """Of a sample, with n - 1 below, as in SQL and pandas."""
        if self.count < 2:
            return None
        variance = self.squares / (self.count - 1)
        return float(
            f"{(Decimal(variance.numerator) / variance.denominator).sqrt():.{_SHOWN_DIGITS}g}"
        )

    def write(self, out: wire.Writer) -> None:
        write_items(
            out, [self.count, *self.total.as_integer_ratio(), *self.squares.as_integer_ratio()]
        )

    @classmethod
    def read(cls, reader: wire.Reader) -> Self:
        count, *ratios = read_items(reader)
        found = cls(count, Fraction(*ratios[:2]), Fraction(*ratios[2:]))
        wire.require(
            type(count) is int and count >= 0 <= found.squares, "its moments are impossible"
        )
        return found


def _shortened(value: Fraction) -> Fraction:
    unit = Fraction(2) ** (
        value.numerator.bit_length() - value.denominator.bit_length() - _KEPT_BITS
    )
    return round(value / unit) * unit


def _numbers(column: pa.Array, repeats: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """The finite values as 64-bit numbers or Fractions, and if each was repeated, how often."""
    kept = columns.numbers(column.is_valid()).view(bool)
    if pa.types.is_decimal(column.type):
        values = np.array([Fraction(each or 0) for each in column.to_pylist()], object)
    else:
        values = columns.numbers(column)
        values = values.astype(values.dtype.kind + "8", copy=False)
        kept = kept & np.isfinite(values)
    return (
        (values, repeats)
        if kept.all()
        else (values[kept], None if repeats is None else repeats[kept])
    )


@dataclass
class TextRange:
    """By code point."""

    count: int = 0
    least: str = ""
    greatest: str = ""

    def update(self, text: pa.Array, count: int) -> None:
        """`count` of the rows that this text stands for are not missing."""
        if count:
            text = text.drop_null() if text.null_count else text
            ends = kernels.slice_range(*columns.slices(text))
            self.merge(TextRange(count, *columns.pick(text, np.array(ends))))

    def merge(self, other: "TextRange") -> None:
        if other.count:
            self.least = min(self.least, other.least) if self.count else other.least
            self.count, self.greatest = self.count + other.count, max(self.greatest, other.greatest)

    def write(self, out: wire.Writer) -> None:
        write_items(out, [self.count, self.least, self.greatest])

    @classmethod
    def read(cls, reader: wire.Reader) -> Self:
        stored = read_items(reader)
        wire.require(list(map(type, stored)) == [int, str, str], "its range of text is impossible")
        return cls(*stored)
