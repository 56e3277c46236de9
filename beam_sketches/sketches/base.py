"""The contract of a sketch, in three parts.

1. **Users call** `add`, `update`, `merge`, `copy`, `n`, `to_bytes`, `from_bytes`, `==` and each
   sketch's own queries. A call that fails changes nothing. A merge shares no memory afterwards.
2. **The engine calls** the methods marked `@internal`: `empty`, `prepare`, `add_batch`,
   `size_in_bytes`, `rows_worth_a_sketch` and `parameters`. It prepares a column once, and shares
   the rows among its keys.
3. **An author supplies** `_KIND`, `_PARAMETERS`, the abstract methods and the queries.

Single items wait in a list and are sketched together. Every public method and property that an
author writes takes them in first, by itself, so a query cannot forget to.

`Summary` is all of this but the stored bytes. tests/sketches/test_laws.py holds the laws.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import wraps
from itertools import chain
from operator import attrgetter
from types import FunctionType
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from beam_sketches.codec import envelope, wire
from beam_sketches.codec.kinds import Kind
from beam_sketches.sketches import waiting
from beam_sketches.values import columns, identity
from beam_sketches.values.batch import INT64_MAX, Batch, as_weights
from beam_sketches.values.columns import Column

_Method = TypeVar("_Method", bound=Callable)
_ALWAYS_HASHABLE = (str, int, float, bytes, bool, type(None))
_LARGEST_REAL_TOTAL = 2.0**900  # leaves room to divide a weight by a small chance
_REAL_VERSION = 2  # of the format, in which n is a real. Whole weights are stored as version 1
_ROWS_WORTH_A_SKETCH = 2048  # 16 kB of hashes; to fill, pickle and merge a sketch costs as much


def internal(method: _Method) -> _Method:
    """Marks a method as one for our other packages. It is not public, and may change."""
    method.__dict__["internal"] = True
    return method


class Summary(ABC):
    """A mergeable summary of a stream of items."""

    # ---- What an author supplies ----

    # Name -> int or float, in the constructor's order. Each is kept in the attribute `_name`.
    _PARAMETERS: ClassVar[dict[str, type]] = {}
    _COUNTS_SUFFICE: ClassVar[bool] = False  # may equal rows be passed as one weighted row?
    _WHY_IT_CANNOT_MERGE: ClassVar[str] = ""  # with another class, if that is not plain

    @abstractmethod
    def _prepare(self, column: Column) -> Batch:
        """Hashes or converts a column. Does not read or change the sketch's state."""

    @abstractmethod
    def _add_batch(self, batch: Batch) -> None:
        """Takes in a batch that is not empty, or raises and changes nothing. `_n` is the old n."""

    @abstractmethod
    def _merge(self, other: Self) -> None:
        """Takes in another sketch, or raises and changes nothing. `_n` is the old n."""

    @abstractmethod
    def _size_in_bytes(self) -> int:
        """Roughly the memory that the state takes."""

    def _can_merge(self, other: Self) -> bool:
        return self._settings(self) == self._settings(other)

    def _check_item(self, item: object) -> bool:
        """Raises if adding `item` would. Says whether all values of its type are safe."""
        if type(item) in _ALWAYS_HASHABLE:
            return True
        identity.digest(item)
        return False

    def _room_to_count(self) -> int:
        """How many more items certainly fit in the counters."""
        return INT64_MAX - self._n

    # ---- What users call ----

    @property
    def n(self) -> int:
        """The number of items taken in, or their total weight, which is a float if any was."""
        self._flush()
        return self._n

    def add(self, item: Any) -> None:
        """Adds one item. None and NaN are skipped, except by Reservoir."""
        if type(item) not in self._safe_types:
            if not self._waiting and self._room_to_count() <= waiting.MAX_WAITING_ITEMS:
                self._update([item], None)  # any overflow must raise now
                return
            if self._check_item(item):
                self._safe_types += (type(item),)
        self._waiting.append(item)
        length = len(self._waiting)
        if not length % waiting.MAX_RAW_ITEMS and not waiting.may_grow(self, length):
            self._flush()

    def update(self, items: Iterable) -> None:
        """Adds all of an iterable, NumPy array, pandas Series or Arrow array, or on error none."""
        self._update(items, None)

    def merge(self, other: Self) -> None:
        """Adds everything `other` has seen. `other` is not changed, and shares nothing after."""
        if type(other) is not type(self) or not self._can_merge(other):
            if not isinstance(other, Summary):
                raise TypeError(f"cannot merge a {type(other).__name__} into {self._label()}")
            why = self._WHY_IT_CANNOT_MERGE or other._WHY_IT_CANNOT_MERGE
            why = "" if type(other) is type(self) else why
            raise ValueError(f"cannot merge {other._label()} into {self._label()}{why}")
        self._flush()
        n = self._n_plus(other.n)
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

    # ---- What the engine calls ----

    @internal
    def empty(self) -> Self:
        """A new sketch with these parameters and nothing in it."""
        return type(self)(*self._settings(self)[1:]) if self._PARAMETERS else type(self)()

    @internal
    def prepare(self, column: Column, weights: Column | None = None) -> Batch:
        """A column's rows, ready for `add_batch` on this sketch or any with its parameters."""
        return self._prepare(column)

    @internal
    def add_batch(self, batch: Batch) -> None:
        if len(batch):
            n = self._n_plus(batch.total())
            self._add_batch(batch)
            self._n = n

    @internal
    def size_in_bytes(self) -> int:
        return self._size_in_bytes()

    @internal
    def rows_worth_a_sketch(self) -> int:
        """With fewer, a key's rows are cheaper to hold and shuffle than its sketch."""
        return _ROWS_WORTH_A_SKETCH

    @internal
    def parameters(self) -> dict[str, int | float]:
        return {name: getattr(self, "_" + name) for name in self._PARAMETERS}

    # ---- The workings ----

    _n: Any = 0  # a float once a weight has not been whole
    _settings: ClassVar[attrgetter]  # gives the class, then its parameters

    def __init__(self) -> None:
        self._waiting: list = []
        self._safe_types: tuple[type, ...] = ()  # their values cannot fail, so need no check

    def __init_subclass__(cls) -> None:
        cls._settings = attrgetter("__class__", *("_" + name for name in cls._PARAMETERS))
        for name, member in vars(cls).items():
            if name.startswith("_") or name in vars(Summary) or name in cls._PARAMETERS:
                continue
            if isinstance(member, FunctionType):
                setattr(cls, name, _flushing(member))
            elif isinstance(member, property) and member.fget:
                setattr(cls, name, member.getter(_flushing(member.fget)))

    def _flush(self) -> None:
        """Takes in the single items that are waiting."""
        if self._waiting:
            self.add_batch(self._prepare(self._waiting))
            self._waiting, self._safe_types = [], ()
            waiting.release(self)

    def _update(self, items: Iterable, weights: Iterable | None) -> None:
        self._flush()
        if type(items) is list and weights is None and len(items) <= columns.BLOCK:
            self.add_batch(self._prepare(items))
            return
        batches = self._batches(items, weights)
        first, second = next(batches, None), next(batches, None)
        if first is None:
            return
        if second is None:
            self.add_batch(first)
            return
        before = self.copy()  # a later block may yet fail
        try:
            for batch in chain((first, second), batches):
                self.add_batch(batch)
        except BaseException:
            self.__dict__ = before.__dict__
            raise

    def _batches(self, items: Iterable, weights: Iterable | None) -> Iterator[Batch]:
        if weights is not None:
            yield from (self.prepare(*pair) for pair in columns.weighted_blocks(items, weights))
            return
        for block in columns.blocks(items):
            counts = columns.dictionary_counts(block) if self._COUNTS_SUFFICE else None
            if counts is None:
                yield self._prepare(block)
            else:  # each entry is hashed once, and weighted by its use
                yield self._prepare(block.dictionary).weighted(counts)

    def _n_plus(self, weight: float) -> Any:
        total = self._n + weight
        if abs(total) > (_LARGEST_REAL_TOTAL if type(total) is float else INT64_MAX):
            raise OverflowError(f"{self._label()}'s total weight would not fit in 64 bits")
        return total

    def __copy__(self) -> Self:
        return self.copy()

    def _label(self) -> str:
        parameters = ", ".join(f"{name}={value!r}" for name, value in self.parameters().items())
        return f"{type(self).__name__}({parameters})"


def _flushing(query: Callable) -> Callable:
    """The query, made to see every item that was added to the sketches it is given."""

    @wraps(query)
    def flushed(self: Summary, /, *arguments: object, **keywords: object) -> object:
        self._flush()
        for each in (*arguments, *keywords.values()) if keywords else arguments:
            if type(each) is type(self):
                each._flush()
        return query(self, *arguments, **keywords)

    return flushed


_CLASSES: dict[int, type["Sketch"]] = {}


class Sketch(Summary):
    """What every sketch is, for annotations and `isinstance`. Subclassing it is not promised."""

    _KIND: ClassVar[Kind]
    _NEGATIVE_WEIGHTS: ClassVar[bool] = False
    _REAL_WEIGHTS: ClassVar[bool] = False

    @abstractmethod
    def _write(self, out: wire.Writer) -> None:
        """Writes the state. The parameters and n have been written."""

    @abstractmethod
    def _read(self, reader: wire.Reader) -> None:
        """Fills a new sketch that already has its parameters and n."""

    def _merge_stored(self, data: np.ndarray, opened: np.ndarray) -> np.ndarray:
        """Optional. Merges in bulk what it can of `kernels.open_stored`'s, and says which."""
        return np.zeros(len(opened), bool)

    def _state(self) -> object:
        """What `==` compares."""
        return self.to_bytes()

    def _describe(self) -> str:
        """What `repr` shows after n."""
        return ""

    def to_bytes(self) -> bytes:
        """The stored form, which `from_bytes` reads in this and every later release."""
        self._flush()
        out = self._header()
        (out.real if self._is_real() else out.sint)(self._n)
        self._write(out)
        return envelope.seal(out)

    def _is_real(self) -> bool:
        return type(self._n) is float

    def _header(self) -> wire.Writer:
        out = envelope.begin(self._KIND, _REAL_VERSION if self._is_real() else 1)
        for name, number_type in self._PARAMETERS.items():
            (out.uint if number_type is int else out.real)(getattr(self, "_" + name))
        return out

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_KIND" in vars(cls) and (owner := _CLASSES.setdefault(cls._KIND, cls)) is not cls:
            raise TypeError(f"{cls.__name__} and {owner.__name__} both have kind {int(cls._KIND)}")

    def __reduce__(self) -> tuple:
        plain_class = _CLASSES[self._KIND]
        if type(self) is plain_class:
            return self._pickled()
        plain = as_subclass(plain_class, self)
        blank = plain.empty()
        own = {name: value for name, value in vars(self).items() if not hasattr(blank, name)}
        return as_subclass, (type(self), plain), own

    def _pickled(self) -> tuple:
        return from_bytes, (self.to_bytes(),)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        return self._KIND == other._KIND and self.n == other.n and self._state() == other._state()

    def __repr__(self) -> str:
        return f"<{self._label()} n={self.n}{self._describe()}>"


class WeightedSketch(Sketch):
    """A sketch whose items may carry weights: whole numbers, or with `_REAL_WEIGHTS` any."""

    def add(self, item: Any, weight: float = 1) -> None:
        """Adds one item `weight` times. None and NaN are skipped."""
        if type(weight) is int and weight == 1:
            Sketch.add(self, item)
        else:
            self._update([item], [weight])

    def update(self, items: Iterable, weights: Iterable | None = None) -> None:
        """Adds all of an iterable, NumPy array, pandas Series or Arrow array, or on error none.

        `weights` holds a number for each item. An item with a missing weight is skipped.
        """
        if weights is None and isinstance(items, Mapping):
            warnings.warn(
                f"each key of the {type(items).__name__} was counted once; if its values are "
                "counts, call update(items.keys(), weights=items.values())",
                RuntimeWarning,
                stacklevel=2,
            )
        self._update(items, weights)

    @internal
    def prepare(self, column: Column, weights: Column | None = None) -> Batch:
        if weights is None:
            return self._prepare(column)
        return self._prepare(column).weighted(self.checked_weights(weights))

    @internal
    def checked_weights(self, weights: Column) -> np.ndarray:
        values = as_weights(weights, self._REAL_WEIGHTS)
        if not self._NEGATIVE_WEIGHTS and len(values) and values.min() < 0:
            raise ValueError(f"{self._label()} cannot take the negative weight {values.min()}")
        return values


def as_subclass(cls: type[Sketch], sketch: Sketch) -> Sketch:
    """The same state in another class. Pickles of users' subclasses name this function."""
    found = object.__new__(cls)
    found.__dict__.update(vars(sketch.copy()))
    return found


def from_bytes(data: bytes | bytearray | memoryview) -> Any:
    """The sketch that `to_bytes` stored. Bytes cut short, altered or too new raise ValueError."""
    if type(data) is not bytes:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"a stored sketch is bytes, not {type(data).__name__}")
        data = bytes(data)
    kind, reader = envelope.unseal(data)
    cls = _CLASSES.get(kind)
    if cls is None:
        wire.require(kind != Kind.PROFILE, "it is a whole profile, for `beam-sketches show`")
        raise wire.damaged(f"its kind, {kind}, is not known to this release")
    try:
        stored = [reader.uint() if t is int else reader.real() for t in cls._PARAMETERS.values()]
        sketch = cls(*stored)
        if envelope.version_of(data) < _REAL_VERSION:
            sketch._n = reader.sint()
        else:
            sketch._n = reader.real()
            wire.require(
                cls._REAL_WEIGHTS and 0 < sketch._n <= _LARGEST_REAL_TOTAL, "n is impossible"
            )
        if sketch._n < 0 and not cls._NEGATIVE_WEIGHTS:
            raise wire.damaged("n is negative")
        sketch._read(reader)
    except (ArithmeticError, TypeError) as error:  # an impossible date, number or item
        raise wire.damaged(error) from error
    if reader.left:
        raise wire.damaged("it has bytes left over")
    return sketch


from_bytes.__module__ = "beam_sketches"  # pickles name it, and only the public path is for good
