"""BigQuery's sparse list and registers, which take the address from the top of a hash."""

from functools import cache

import numpy as np

from beam_sketches import kernels
from beam_sketches.codec import wire
from beam_sketches.kernels.registers import leading_zeros
from beam_sketches.sketches.distinct import registers
from beam_sketches.sketches.distinct.cells import VALUE_BITS, VALUE_MASK
from beam_sketches.sketches.store import NO_TOKENS, Form

MAX_SPARSE_PRECISION = 25  # BigQuery's
_TOP_BIT = np.uint64(1 << 63)
_MAX_ENTRY_BYTES = 5  # of a 32-bit varint


class BigQueryCells(Form[np.ndarray, np.ndarray]):
    """New items are 64-bit hashes. The list holds sorted entries, encoded as BigQuery does.

    An entry is a hash's top `sparse_precision` bits. If those do not tell the register's value,
    it is instead a flag, the register's index and the value found further down.
    """

    nothing = NO_TOKENS

    def __init__(self, precision: int, sparse_precision: int) -> None:
        self.precision = precision
        self.sparse_precision = sparse_precision  # 0 if it is never sparse
        self.largest_value = 65 - precision
        self._flag = 1 << max(sparse_precision, precision + VALUE_BITS)
        self._max_sparse_bytes = 3 << (precision - 2)  # BigQuery's: 3/4 of the table

    def join(self, sparse: np.ndarray, new: np.ndarray) -> np.ndarray:
        p, sp, flag = self.precision, self.sparse_precision, self._flag
        entries = new >> (64 - sp)
        untold = entries & (1 << (sp - p)) - 1 == 0
        hashes = new[untold]
        values = leading_zeros(hashes << sp | 1 << (sp - 1)) + 1
        entries[untold] = flag | hashes >> (64 - p) << VALUE_BITS | values
        entries = kernels.unite_tokens(sparse, np.sort(entries))
        indices = entries >> VALUE_BITS
        outdone = (entries[:-1] >= flag) & (indices[:-1] == indices[1:])
        return np.delete(entries, np.flatnonzero(outdone))

    def is_too_long(self, sparse: np.ndarray) -> bool:
        limit = self._max_sparse_bytes
        return _MAX_ENTRY_BYTES * len(sparse) > limit and len(sparse_bytes(sparse)) > limit

    def as_items(self, sparse: np.ndarray) -> np.ndarray:
        """Hashes that would give these entries, and the right ones at any lower precision."""
        if not len(sparse):
            return sparse
        p, sp = self.precision, self.sparse_precision
        indices = (sparse ^ self._flag) >> VALUE_BITS
        flagged = indices << (64 - p) | _TOP_BIT >> sp - 1 >> (sparse & VALUE_MASK)
        return np.where(sparse >= self._flag, flagged, sparse << (64 - sp))

    def new_table(self) -> np.ndarray:
        return np.zeros(1 << self.precision, np.uint8)

    def insert(self, table: np.ndarray, new: np.ndarray) -> None:
        kernels.raise_registers_from_top(table, new)

    def unite(self, table: np.ndarray, other: np.ndarray) -> None:
        if len(other) == len(table):
            np.maximum(table, other, out=table)
            return
        p, used = len(other).bit_length() - 1, np.flatnonzero(other)
        self.insert(table, used.astype(np.uint64) << (64 - p) | _TOP_BIT >> p - 1 >> other[used])

    def write_sparse(self, out: wire.Writer, sparse: np.ndarray) -> None:
        out.uint(len(sparse))
        out.data += sparse_bytes(sparse)

    def read_sparse(self, reader: wire.Reader) -> np.ndarray:
        return self.checked_entries(reader.uints(reader.count()))

    def write_table(self, out: wire.Writer, table: np.ndarray) -> None:
        registers.write_registers(out, table)

    def read_table(self, reader: wire.Reader) -> np.ndarray:
        return self.checked_table(registers.read_registers(reader, 1 << self.precision))

    def checked_table(self, table: np.ndarray) -> np.ndarray:
        sound = len(table) == 1 << self.precision and table.max() <= self.largest_value
        wire.require(sound, "its registers are impossible")
        return table

    def checked_entries(self, steps: np.ndarray) -> np.ndarray:
        """The list, from the differences that were stored."""
        p, sp, entries = self.precision, self.sparse_precision, steps.cumsum()
        if not sp:
            wire.require(not len(steps), "its registers are impossible")
            return NO_TOKENS
        flagged, plain = entries[entries >= self._flag] - self._flag, entries[entries < self._flag]
        wire.require(
            (steps < 2**32).all()
            and steps[1:].all()
            and ((plain < 1 << sp) & (plain & (1 << (sp - p)) - 1 > 0)).all()
            and ((flagged < 1 << p + VALUE_BITS) & ((flagged & VALUE_MASK) - 1 <= 64 - sp)).all()
            and np.diff(flagged >> VALUE_BITS).all(),
            "its sparse list is impossible",
        )
        return entries


@cache
def cells_of(precision: int, sparse_precision: int) -> BigQueryCells:
    possible = precision <= sparse_precision <= MAX_SPARSE_PRECISION or not sparse_precision
    wire.require(possible, "its sparse precision is impossible")
    return BigQueryCells(precision, sparse_precision)


def sparse_bytes(entries: np.ndarray) -> bytes:
    return kernels.pack_varints(np.diff(entries, prepend=np.uint64(0)))
