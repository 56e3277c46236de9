"""The sparse start of the sketches that ignore repeats."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np

from beam_sketches import kernels
from beam_sketches.sketches import wire
from beam_sketches.sketches.base import Sketch
from beam_sketches.sketches.batch import Batch

NO_TOKENS: np.ndarray = np.empty(0, np.uint64)


def write_tokens(out: wire.Writer, tokens: np.ndarray, width: int) -> None:
    out.uint(len(tokens))
    out.data += kernels.pack_tokens(tokens, width)


def read_tokens(reader: wire.Reader, width: int, limit: int) -> np.ndarray:
    count = reader.count()
    wire.require(count <= limit, "it holds too many hashes")
    return reader.unpacked(kernels.unpack_tokens, count, width)


class TokenSet(Sketch):
    """Keeps each item's token (part of its hash) until there are too many, then a table.

    The table is a function of the set of tokens, and so is the moment of the switch. The state
    therefore does not depend on order, batching or merging.
    """

    _COUNTS_SUFFICE = True
    _TOKEN_BYTES: ClassVar[int] = 8

    _tokens = NO_TOKENS  # sorted and distinct; empty once there is a table
    _table: np.ndarray | None = None

    @abstractmethod
    def _sparse_limit(self) -> int: ...

    @abstractmethod
    def _new_table(self) -> np.ndarray: ...

    @abstractmethod
    def _insert(self, table: np.ndarray, tokens: np.ndarray) -> None: ...

    @abstractmethod
    def _unite(self, table: np.ndarray, other: np.ndarray) -> None: ...

    @abstractmethod
    def _write_table(self, out: wire.Writer, table: np.ndarray) -> None: ...

    @abstractmethod
    def _read_table(self, reader: wire.Reader) -> np.ndarray: ...

    def _absorb(self, batch: Batch) -> None:
        self._add_tokens(batch.values)

    def _add_tokens(self, tokens: np.ndarray) -> None:
        if self._table is not None:
            self._insert(self._table, tokens)
            return
        tokens = kernels.unite_tokens(self._tokens, np.sort(tokens))
        if len(tokens) <= self._sparse_limit():
            self._tokens = tokens
        else:
            self._table, self._tokens = self._table_of(tokens), NO_TOKENS

    def _table_of(self, tokens: np.ndarray) -> np.ndarray:
        table = self._new_table()
        self._insert(table, tokens)
        return table

    def _dense(self) -> np.ndarray:
        """The table, worked out afresh if the sketch is still sparse."""
        self._flush()
        return self._table_of(self._tokens) if self._table is None else self._table

    def _merge(self, other: Self) -> None:
        if other._table is None:
            self._add_tokens(other._tokens)
            return
        if self._table is None:
            self._table, self._tokens = self._table_of(self._tokens), NO_TOKENS
        self._unite(self._table, other._table)

    def _write(self, out: wire.Writer) -> None:
        out.uint(self._table is not None)
        if self._table is None:
            write_tokens(out, self._tokens, self._TOKEN_BYTES)
        else:
            self._write_table(out, self._table)

    def _read(self, reader: wire.Reader) -> None:
        if reader.flag():
            self._table = self._read_table(reader)
        else:
            self._tokens = read_tokens(reader, self._TOKEN_BYTES, self._sparse_limit())

    def _footprint(self) -> int:
        return self._tokens.nbytes if self._table is None else self._table.nbytes
