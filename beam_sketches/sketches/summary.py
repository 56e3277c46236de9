"""How every sketch takes items in: buffering, batching, merging and copying."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import chain, zip_longest
from operator import attrgetter
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from beam_sketches.sketches import columns, identity, waiting
from beam_sketches.sketches.batch import INT64_MAX, Batch
from beam_sketches.sketches.columns import Column

_NO_ROWS: Any = []
_ALWAYS_HASHABLE = (str, int, float, bytes, bool, type(None))


class Summary(ABC):
    """A mergeable summary of a stream of items."""

    _PARAMETERS: ClassVar[dict[str, type]] = {}  # name -> int or float, in __init__'s order
    _APART: ClassVar[str] = ""  # why it merges with no other kind, if that is not plain
    _BULKY_ITEMS: ClassVar[bool] = False  # too large to let thousands wait?
    _COUNTS_SUFFICE: ClassVar[bool] = False  # may equal rows be passed as one weighted row?
    _settings: ClassVar[attrgetter]  # gives the class, then its parameters

    _n = 0

    def __init_subclass__(cls) -> None:
        cls._settings = attrgetter("__class__", *("_" + name for name in cls._PARAMETERS))

    def __init__(self) -> None:
        self._waiting: list = []
        self._trusted: tuple[type, ...] = ()  # types whose values cannot fail, so need no check

    # What a sketch supplies.

    @abstractmethod
    def _prepare(self, column: Column) -> Batch:
        """Converts a column. Does not read or change the sketch's state."""

    @abstractmethod
    def _absorb(self, batch: Batch) -> None:
        """Takes in a batch that is not empty, or raises and changes nothing. `_n` is the old n."""

    @abstractmethod
    def _merge(self, other: Self) -> None:
        """Takes in a sketch that fits, or raises and changes nothing. `_n` is the old n."""

    @abstractmethod
    def _footprint(self) -> int:
        """Roughly the bytes of memory that the state takes."""

    def _fits(self, other: Self) -> bool:
        return self._settings(self) == self._settings(other)

    def _vet(self, item: Any) -> bool:
        """Raises if absorbing `item` would. Says whether all values of its type are safe."""
        if type(item) in _ALWAYS_HASHABLE:
            return True
        identity.digest(item)
        return False

    def _headroom(self) -> int:
        """How many more items certainly fit in the counters."""
        return INT64_MAX - self._n

    # Adding.

    @property
    def n(self) -> int:
        """The number of items taken in, or their total weight."""
        self._flush()
        return self._n

    def add(self, item: Any) -> None:
        """Adds one item. None and NaN are skipped, except by Reservoir."""
        if type(item) not in self._trusted:
            if not self._waiting and self._headroom() <= waiting.MANY:
                self._update([item], None)  # any overflow must raise now
                return
            if self._vet(item):
                self._trusted += (type(item),)
        self._waiting.append(item)
        length = len(self._waiting)
        if not length % waiting.FEW and not waiting.may_grow(self, length):
            self._flush()

    def update(self, items: Iterable) -> None:
        """Adds all of an iterable, NumPy array, pandas Series or Arrow array, or on error none."""
        self._update(items, None)

    def _flush(self) -> None:
        if self._waiting:
            self._take(self._prepare(self._waiting))
            self._waiting, self._trusted = [], ()
            waiting.release(self)

    def _update(self, items: Iterable, weights: Iterable | None) -> None:
        self._flush()
        if type(items) is list and weights is None and len(items) <= columns.BLOCK:
            self._take(self._prepare(items))
            return
        batches = self._batches(items, weights)
        first, second = next(batches, None), next(batches, None)
        if first is None:
            return
        if second is None:
            self._take(first)
            return
        before = self.copy()  # a later block may yet fail
        try:
            for batch in chain((first, second), batches):
                self._take(batch)
        except BaseException:
            self.__dict__ = before.__dict__
            raise

    def _batches(self, items: Iterable, weights: Iterable | None) -> Iterator[Batch]:
        if weights is None:
            yield from map(self._tallied, columns.blocks(items))
            return
        for block, block_weights in zip_longest(
            columns.blocks(items), columns.blocks(weights), fillvalue=_NO_ROWS
        ):
            if len(block) != len(block_weights):
                longer = (
                    "items than weights"
                    if len(block) > len(block_weights)
                    else "weights than items"
                )
                raise ValueError(f"there are more {longer}")
            yield self._batch(block, block_weights)

    def _batch(self, column: Column, weights: Column | None) -> Batch:
        return self._prepare(column)

    def _tallied(self, column: Column) -> Batch:
        """Like `_prepare`, but a short dictionary is hashed once and weighted by its use."""
        if (
            self._COUNTS_SUFFICE
            and isinstance(column, pa.DictionaryArray)
            and 2 * len(column.dictionary) < len(column)
        ):
            used = columns.numbers(column.indices.drop_null())
            counts = np.bincount(used.astype(np.intp), minlength=len(column.dictionary))
            return self._prepare(column.dictionary).weighted(counts)
        return self._prepare(column)

    def _take(self, batch: Batch) -> None:
        if len(batch):
            n = self._grown_by(batch.total())
            self._absorb(batch)
            self._n = n

    def _grown_by(self, weight: int) -> int:
        if abs(self._n + weight) > INT64_MAX:
            raise OverflowError(f"{self._label()}'s total weight would not fit in 64 bits")
        return self._n + weight

    # Merging and copying.

    def merge(self, other: Self) -> None:
        """Adds everything `other` has seen. `other` is not changed, and shares nothing after."""
        if type(other) is not type(self) or not self._fits(other):
            if not isinstance(other, Summary):
                raise TypeError(f"cannot merge a {type(other).__name__} into {self._label()}")
            why = "" if type(other) is type(self) else self._APART or other._APART
            raise ValueError(f"cannot merge {other._label()} into {self._label()}{why}")
        self._flush()
        n = self._grown_by(other.n)
        self._merge(other.copy() if other is self else other)
        self._n = n

    def copy(self) -> Self:
        """An equal sketch that shares nothing with this one."""
        self._flush()
        twin = object.__new__(type(self))
        twin.__dict__ = {
            name: value.copy() if hasattr(value, "copy") else value
            for name, value in self.__dict__.items()
        }
        return twin

    def __copy__(self) -> Self:
        return self.copy()

    def _spawn(self) -> Self:
        """An empty sketch like this one, to serve as a shard."""
        return type(self)(*self._settings(self)[1:]) if self._PARAMETERS else type(self)()

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, "_" + name) for name in self._PARAMETERS}

    def _label(self) -> str:
        parameters = ", ".join(f"{name}={value!r}" for name, value in self._parameters().items())
        return f"{type(self).__name__}({parameters})"
