"""Sparse-then-dense storage: a short exact list at first, and a table once that is too long.

The table is a function of the list, and so is the moment of the switch. A store's state therefore
does not depend on order, batching or merging.
"""

from abc import ABC, abstractmethod
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from beam_sketches import kernels
from beam_sketches.codec import wire

NO_TOKENS: np.ndarray = np.empty(0, np.uint64)


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


class _Copyable(_Sized, Protocol):
    def copy(self) -> Self: ...


Sparse = TypeVar("Sparse", bound=_Sized)
Table = TypeVar("Table", bound=_Copyable)


class Form(ABC, Generic[Sparse, Table]):
    """What one sketch's list and table are. It never changes, so sketches share it."""

    nothing: Sparse

    @abstractmethod
    def join(self, sparse: Sparse, new: Sparse) -> Sparse:
        """A list with the new items too. Lists are never changed in place."""

    @abstractmethod
    def is_too_long(self, sparse: Sparse) -> bool: ...

    @abstractmethod
    def new_table(self) -> Table: ...

    @abstractmethod
    def insert(self, table: Table, new: Sparse) -> None: ...

    @abstractmethod
    def unite(self, table: Table, other: Table) -> None: ...

    @abstractmethod
    def write_sparse(self, out: wire.Writer, sparse: Sparse) -> None: ...

    @abstractmethod
    def read_sparse(self, reader: wire.Reader) -> Sparse: ...

    @abstractmethod
    def write_table(self, out: wire.Writer, table: Table) -> None: ...

    @abstractmethod
    def read_table(self, reader: wire.Reader) -> Table: ...

    def is_surely_too_long(self, new: Sparse) -> bool:
        """A quick test of whether these items alone would make any list too long."""
        return False

    def as_items(self, sparse: Sparse) -> Sparse:
        """The list in the shape that `join` and `insert` take new items in."""
        return sparse


AnyForm = TypeVar("AnyForm", bound=Form)


class Store(Generic[AnyForm, Sparse, Table]):
    """Holds the list while `table` is None, and after that only the table."""

    __slots__ = ("form", "sparse", "table")

    def __init__(self, form: AnyForm) -> None:
        self.form = form
        self.sparse: Sparse = form.nothing
        self.table: Table | None = None

    def add(self, new: Sparse) -> None:
        if self.table is not None:
            self.form.insert(self.table, new)
            return
        if self.form.is_surely_too_long(new):  # then there is no need to sort them
            self.set_table(self.dense())
            self.add(new)
            return
        sparse = self.form.join(self.sparse, new)
        if self.form.is_too_long(sparse):
            self.set_table(self._table_of(sparse))
        else:
            self.sparse = sparse

    def merge(self, other: Self) -> None:
        if other.table is None:
            self.add(other.form.as_items(other.sparse))
        else:
            table = self.dense()
            self.form.unite(table, other.table)
            self.set_table(table)

    def dense(self) -> Table:
        """The table, worked out afresh if the store is still sparse."""
        return self._table_of(self.sparse) if self.table is None else self.table

    def set_table(self, table: Table) -> None:
        self.table, self.sparse = table, self.form.nothing

    def _table_of(self, sparse: Sparse) -> Table:
        table = self.form.new_table()
        self.form.insert(table, self.form.as_items(sparse))
        return table

    def coarsened(self, form: AnyForm) -> Self:
        """The store that the same items would have made in a form of lower precision."""
        lower = type(self)(form)
        lower.merge(self)
        return lower

    def copy(self) -> Self:
        twin = type(self)(self.form)
        twin.sparse, twin.table = self.sparse, None if self.table is None else self.table.copy()
        return twin

    @property
    def nbytes(self) -> int:
        return self.sparse.nbytes if self.table is None else self.table.nbytes

    def write(self, out: wire.Writer) -> None:
        out.uint(self.table is not None)
        if self.table is None:
            self.form.write_sparse(out, self.sparse)
        else:
            self.form.write_table(out, self.table)

    def read(self, reader: wire.Reader) -> None:
        if reader.flag():
            self.table = self.form.read_table(reader)
        else:
            self.sparse = self.form.read_sparse(reader)


class TokenForm(Form[np.ndarray, np.ndarray]):
    """For sketches that ignore repeats. The list is sorted, distinct tokens: parts of hashes."""

    nothing = NO_TOKENS

    def __init__(self, token_bytes: int, max_tokens: int) -> None:
        self.token_bytes, self.max_tokens = token_bytes, max_tokens

    def join(self, sparse: np.ndarray, new: np.ndarray) -> np.ndarray:
        return kernels.unite_tokens(sparse, kernels.sort_numbers(new))

    def is_too_long(self, sparse: np.ndarray) -> bool:
        return len(sparse) > self.max_tokens

    def is_surely_too_long(self, new: np.ndarray) -> bool:
        if len(new) <= self.max_tokens:
            return False
        first = np.ascontiguousarray(new[: 2 * self.max_tokens + 1])  # enough, unless many repeat
        return kernels.count_distinct(first, np.array([len(first)])).item() > self.max_tokens

    def write_sparse(self, out: wire.Writer, sparse: np.ndarray) -> None:
        write_tokens(out, sparse, self.token_bytes)

    def read_sparse(self, reader: wire.Reader) -> np.ndarray:
        return read_tokens(reader, self.token_bytes, self.max_tokens)


def write_tokens(out: wire.Writer, tokens: np.ndarray, width: int) -> None:
    out.uint(len(tokens))
    out.data += kernels.pack_tokens(tokens, width)


def read_tokens(reader: wire.Reader, width: int, limit: int) -> np.ndarray:
    count = reader.count()
    wire.require(count <= limit, "it holds too many hashes")
    return reader.unpacked(kernels.unpack_tokens, count, width)
