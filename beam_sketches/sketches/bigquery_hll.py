"""HyperLogLog++ with BigQuery's hash and state."""

import math
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.kernels.registers import leading_zeros
from beam_sketches.sketches import checks, columns, distinct, hyperloglog, items, wire
from beam_sketches.sketches.base import Sketch
from beam_sketches.sketches.batch import Batch
from beam_sketches.sketches.columns import Column
from beam_sketches.sketches.token_set import NO_TOKENS

UNTYPED, INT64, STRING = 0, 8, 11  # BigQuery's numbers for value types; BYTES is STRING too
_TYPE_NAMES = {INT64: "INT64", STRING: "STRING or BYTES"}


class BigQueryHLL(Sketch):
    """Counts distinct items, in the state that BigQuery's `HLL_COUNT.INIT` makes.

    One sketch takes either 64-bit ints, or text and bytes. It hashes as BigQuery does, so it can
    never merge with a HyperLogLog. `to_bigquery` and `from_bigquery` give and take its bytes.

    Guarantee: the relative standard error is 1.04 / sqrt(2**precision), 0.57% at the default.
    While sparse it is at most 0.71 / sqrt(2**(precision + 5)): nearly exact, but not quite.

    Size: 1 to 3 bytes an item while sparse, and then 2**precision. `precision` is 10 to 24.

    Merging: loses nothing, in any order. Different precisions merge to the lower.

    Paper: Heule, Nunkesser and Hall, "HyperLogLog in practice" (2013). Dense registers are
    estimated by Ertl's method, as in HyperLogLog, and not by the paper's bias tables.
    """

    _KIND = 11
    _PARAMETERS: ClassVar = {"precision": int}
    _APART = ": BigQuery uses a different hash, so shared items would count twice"
    _COUNTS_SUFFICE = True

    _value_type = UNTYPED
    _entries = NO_TOKENS  # the sparse list, sorted, as BigQuery encodes it
    _table: np.ndarray | None = None
    _absent = False  # stands for NULL, so has no precision of its own

    def __init__(self, precision: int = 15) -> None:
        super().__init__()
        self._precision = checks.whole("precision", precision, 10, 24)
        self._sparse_precision = min(self._precision + 5, 25)  # 0 if it is never sparse

    @property
    def precision(self) -> int:
        return self._precision

    def estimate(self) -> float:
        """The number of distinct items."""
        self._flush()
        if self._table is not None:
            return hyperloglog.estimate_registers(self._table, 65 - self._precision)
        cells = 1 << self._sparse_precision
        return -cells * math.log1p(-min(len(self._entries), cells - 0.5) / cells) + 0.0

    def bounds(self, confidence: float = 0.95) -> tuple[float, float]:
        """`(lower, upper)`, holding the true count with this probability."""
        estimate = self.estimate()
        if self._table is not None:
            return distinct.interval(estimate, 1.04 / math.sqrt(len(self._table)), confidence)
        held = len(self._entries)
        return float(held), max(estimate, held + distinct.most_hidden(estimate - held, confidence))

    def _vet(self, item: Any) -> bool:
        self._adopt(self._prepare([item]).context)
        return type(item) is bytes

    def _adopt(self, value_type: int) -> None:
        if value_type and self._value_type not in (UNTYPED, value_type):
            raise TypeError(f"{self._label()} cannot also take {_TYPE_NAMES[value_type]}")
        self._value_type = self._value_type or value_type

    def _prepare(self, column: Column) -> Batch:
        array = _as_arrow(column) if isinstance(column, list) else columns.decoded(column)
        if array.null_count == len(array):
            return Batch(NO_TOKENS, np.empty(0, int), UNTYPED)
        if pa.types.is_fixed_size_binary(array.type):
            array = array.cast(pa.large_binary())
        if columns.has_slices(array.type):
            (data, offsets), value_type = columns.slices(array), STRING
        elif pa.types.is_integer(array.type):
            data = columns.numbers(array.cast(pa.int64())).view(np.uint8)
            offsets, value_type = np.arange(0, len(data) + 1, 8), INT64
        else:
            raise _refused(array.type)
        hashes = kernels.fingerprint_slices(data, offsets)
        return Batch.without(columns.missing_rows(array), hashes, value_type)

    def _absorb(self, batch: Batch) -> None:
        self._adopt(batch.context)
        self._absent = False
        self._add_hashes(batch.values)

    @property
    def _flag(self) -> int:
        return 1 << max(self._sparse_precision, self._precision + 6)

    def _add_hashes(self, hashes: np.ndarray) -> None:
        p, sp = self._precision, self._sparse_precision
        if self._table is not None:
            kernels.raise_registers_from_top(self._table, hashes)
            return
        entries = hashes >> (64 - sp)
        plain = entries & (1 << (sp - p)) - 1 == 0  # says nothing of the register's value
        rest = hashes[plain]
        entries[plain] = (
            self._flag | rest >> (64 - p) << 6 | leading_zeros(rest << sp | 1 << (sp - 1)) + 1
        )
        entries = kernels.unite_tokens(self._entries, np.sort(entries))
        outdone = (entries[:-1] >= self._flag) & (entries[:-1] >> 6 == entries[1:] >> 6)
        self._entries = np.delete(entries, np.flatnonzero(outdone))
        if 5 * len(entries) > 3 << (p - 2) and len(self._sparse_bytes()) > 3 << (p - 2):
            self._make_dense()

    def _sparse_bytes(self) -> bytes:
        return kernels.pack_varints(np.diff(self._entries, prepend=np.uint64(0)))

    def _make_dense(self) -> None:
        if self._table is None:
            hashes = self._as_hashes()
            self._table, self._entries = np.zeros(1 << self._precision, np.uint8), NO_TOKENS
            self._add_hashes(hashes)

    def _as_hashes(self) -> np.ndarray:
        """Hashes that would give this state, and the right one at any lower precision."""
        p, sp, top = self._precision, self._sparse_precision, np.uint64(1 << 63)
        if self._table is not None:
            index = np.flatnonzero(self._table)
            return index.astype(np.uint64) << (64 - p) | top >> p - 1 >> self._table[index]
        entries = self._entries
        flagged = (entries ^ self._flag) >> 6 << (64 - p) | top >> sp - 1 >> (entries & 63)
        return np.where(entries >= self._flag, flagged, entries << (64 - sp))

    def _fits(self, other: Self) -> bool:
        return len({self._value_type, other._value_type} - {UNTYPED}) < 2

    def _merge(self, other: Self) -> None:
        if other._absent:
            return
        theirs = other._precision, other._sparse_precision
        mine = theirs if self._absent else (self._precision, self._sparse_precision)
        self._value_type, self._absent = self._value_type or other._value_type, False
        lower = min(mine[0], theirs[0]), min(mine[1], theirs[1])
        if lower != (self._precision, self._sparse_precision):
            hashes, dense = self._as_hashes(), self._table is not None
            self._precision, self._sparse_precision = lower
            self._table = np.zeros(1 << lower[0], np.uint8) if dense or not lower[1] else None
            self._entries = NO_TOKENS
            self._add_hashes(hashes)
        if other._table is not None:
            self._make_dense()
        if self._table is not None and other._table is not None and theirs[0] == lower[0]:
            np.maximum(self._table, other._table, out=self._table)
        else:
            self._add_hashes(other._as_hashes())

    def _load(self, sparse_precision: int, steps: np.ndarray, table: np.ndarray | None) -> None:
        """Takes a state that came from outside, with its sparse list as differences."""
        p, sp = self._precision, sparse_precision
        wire.require(p <= sp <= 25 or not sp, "its sparse precision is impossible")
        self._sparse_precision, entries = sp, steps.cumsum()
        if table is not None or not sp:
            self._table = np.zeros(1 << p, np.uint8) if table is None else table
            sound = len(self._table) == 1 << p and self._table.max() <= 65 - p
            wire.require(sound and not len(steps), "its registers are impossible")
            return
        flagged, plain = entries[entries >= self._flag] - self._flag, entries[entries < self._flag]
        wire.require(
            (steps < 2**32).all()
            and steps[1:].all()
            and ((plain < 1 << sp) & (plain & (1 << (sp - p)) - 1 > 0)).all()
            and ((flagged < 64 << p) & ((flagged & 63) - 1 <= 64 - sp)).all()
            and np.diff(flagged >> 6).all(),
            "its sparse list is impossible",
        )
        self._entries = entries

    def _write(self, out: wire.Writer) -> None:
        for number in (
            self._value_type,
            self._sparse_precision,
            self._absent,
            self._table is not None,
        ):
            out.uint(number)
        if self._table is None:
            out.uint(len(self._entries))
            out.data += self._sparse_bytes()
        else:
            hyperloglog.write_registers(out, self._table)

    def _read(self, reader: wire.Reader) -> None:
        self._value_type, sparse_precision, self._absent = (
            reader.uint(),
            reader.uint(),
            reader.flag(),
        )
        if reader.flag():
            table = hyperloglog.read_registers(reader, 1 << self._precision)
            self._load(sparse_precision, NO_TOKENS, table)
        else:
            self._load(sparse_precision, reader.uints(reader.count()), None)

    def _footprint(self) -> int:
        return self._entries.nbytes if self._table is None else self._table.nbytes

    def _label(self) -> str:
        name = _TYPE_NAMES.get(self._value_type, f"type {self._value_type}")
        return super()._label() + (f" of {name}" if self._value_type else "")

    def _summary(self) -> str:
        return f" estimate={self.estimate():.0f}"


def _refused(type_name: object) -> TypeError:
    return TypeError(f"a BigQueryHLL takes 64-bit ints, or else text and bytes, not {type_name}")


def _as_arrow(values: list) -> pa.Array:
    types = set(map(type, values))
    if not (types <= {str, bytes} or types == {int}):
        values = list(map(items.plain, values))
        types = set(map(type, values)) - {type(None)}
    if not (types <= {str, bytes} or types == {int}):
        raise _refused(" and ".join(sorted(kind.__name__ for kind in types)))
    return pa.array(values, pa.int64() if types == {int} else pa.large_binary())
