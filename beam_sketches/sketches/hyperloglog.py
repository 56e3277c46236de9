"""HyperLogLog."""

import math
from typing import Self

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.sketches import columns, identity, wire
from beam_sketches.sketches.batch import Batch
from beam_sketches.sketches.columns import Column
from beam_sketches.sketches.distinct import ADDRESS_BITS, DistinctSketch, most_hidden
from beam_sketches.sketches.token_set import NO_TOKENS

_TIERS = (3, 4)  # bits a stored register takes; what one tier cannot say goes on to the next


class HyperLogLog(DistinctSketch):
    """Counts distinct items.

    Guarantee: exact up to 2**precision / 16 items, and at least 384. Beyond that the relative
    standard error is 1.04 / sqrt(2**precision) at every count: 0.81% at the default.

    Size: 6 stored bytes an item while exact. Then 2**precision bytes in memory, and about 3.2
    bits a register when stored: 6.6 kB at the default. `precision` is 4 to 21.

    Merging: loses nothing, and gives the same bytes in any order. Sketches of different
    precision merge to the lower.

    Papers: Flajolet, Fusy, Gandouet and Meunier, "HyperLogLog" (2007); Ertl, "New cardinality
    estimation algorithms for HyperLogLog sketches" (2017).
    """

    _KIND = 1
    _ERROR = 1.04
    _UNION = np.maximum

    _address_bits = ADDRESS_BITS  # fewer once it has met a sparse sketch from DataSketches

    def __init__(self, precision: int = 14) -> None:
        super().__init__(precision)

    def bounds(self, confidence: float = 0.95) -> tuple[float, float]:
        lower, upper = super().bounds(confidence)
        # Two items share a token if their addresses match, and their values do, one time in 3.
        pairs = math.comb(len(self._tokens), 2)
        return lower, upper + most_hidden(pairs / 3 / 2**self._address_bits, confidence)

    def _prepare(self, column: Column) -> Batch:
        if not isinstance(column, list) and pa.types.is_signed_integer(column.type):
            words = columns.numbers(column).astype(np.int64, copy=False)
            tokens = kernels.word_tokens(words, identity.SHARED.integer, ADDRESS_BITS)
            return Batch.without(columns.missing_rows(column), tokens)
        hashes, missing = identity.hash_column(column)
        return Batch.without(missing, kernels.register_tokens(hashes, ADDRESS_BITS))

    def _add_tokens(self, tokens: np.ndarray) -> None:
        if self._address_bits < ADDRESS_BITS and self._table is None:
            mask = (64 << self._address_bits) - 1
            tokens, self._tokens = np.concatenate((tokens, self._tokens)) & mask, NO_TOKENS
        super()._add_tokens(tokens)

    def _merge(self, other: Self) -> None:
        self._address_bits = min(self._address_bits, other._address_bits)
        super()._merge(other)

    def _write(self, out: wire.Writer) -> None:
        super()._write(out)
        if self._table is None:
            out.uint(self._address_bits)

    def _read(self, reader: wire.Reader) -> None:
        super()._read(reader)
        if self._table is None:
            self._address_bits = reader.uint()
            wire.require(26 <= self._address_bits <= ADDRESS_BITS, "its hashes' width is unknown")

    def _new_table(self) -> np.ndarray:
        return np.zeros(1 << self._precision, np.uint8)

    def _insert(self, table: np.ndarray, tokens: np.ndarray) -> None:
        kernels.raise_registers(table, tokens)

    def _estimate_table(self, table: np.ndarray) -> float:
        return estimate_registers(table, 63)

    def _write_table(self, out: wire.Writer, table: np.ndarray) -> None:
        write_registers(out, table)

    def _read_table(self, reader: wire.Reader) -> np.ndarray:
        return read_registers(reader, 1 << self._precision)


def estimate_registers(registers: np.ndarray, largest: int) -> float:
    """Ertl's improved estimator, for registers that saturate at `largest`."""
    size = len(registers)
    counts = kernels.count_registers(registers)[: largest + 1].tolist()
    if counts[0] == size:
        return 0.0
    total = size * _tau(1 - counts[largest] / size)
    for count in counts[largest - 1 : 0 : -1]:
        total = (total + count) / 2
    total += size * _sigma(counts[0] / size)
    # Departure: the 2007 paper's constant for a finite table, as the limit is 7% high at 16.
    alpha = 1 / (2 * math.log(2) * (1 + 1.079 / size))
    return alpha * size * size / max(total, 2.0**-largest)


def _sigma(x: float) -> float:
    total, scale, before = x, 1.0, -1.0
    while total != before:
        x, before = x * x, total
        total += x * scale
        scale *= 2
    return total


def _tau(x: float) -> float:
    if x in (0, 1):
        return 0.0
    total, scale, before = 1 - x, 1.0, -1.0
    while total != before:
        x, scale, before = math.sqrt(x), scale / 2, total
        total -= (1 - x) ** 2 * scale
    return total / 3


def write_registers(out: wire.Writer, registers: np.ndarray) -> None:
    """Registers crowd round one value, so most are stored as a short offset from a base.

    zlib is a little smaller, but its output differs between builds, and these bytes must not.
    """
    for bits in _TIERS:
        below, span = kernels.count_registers(registers)[:64].cumsum(), (1 << bits) - 1
        covered = below[span - 1 :].copy()
        covered[1:] -= below[:-span]
        base = int(covered.argmax())
        planes, registers = kernels.pack_offsets(registers, base, bits)
        out.uint(base)
        out.array(planes.ravel())
    out.array(registers)


def read_registers(reader: wire.Reader, size: int) -> np.ndarray:
    return reader.unpacked(kernels.unpack_registers, size, _TIERS)
