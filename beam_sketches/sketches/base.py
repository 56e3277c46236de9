"""The base classes of the sketches, and their stored form."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

from beam_sketches.sketches import wire
from beam_sketches.sketches.batch import Batch, as_weights
from beam_sketches.sketches.columns import Column
from beam_sketches.sketches.summary import Summary

KINDS: dict[int, type["Sketch"]] = {}


class Sketch(Summary):
    """A summary that can be stored as bytes."""

    _KIND: ClassVar[int]  # its number in the byte format

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_KIND" in vars(cls):
            KINDS[cls._KIND] = cls

    @abstractmethod
    def _write(self, out: wire.Writer) -> None: ...

    @abstractmethod
    def _read(self, reader: wire.Reader) -> None:
        """Fills a new sketch that already has its parameters and n."""

    def to_bytes(self) -> bytes:
        """The stored form, which `from_bytes` reads in this and every later release."""
        self._flush()
        out = wire.begin(self._KIND)
        for name, kind in self._PARAMETERS.items():
            (out.uint if kind is int else out.real)(getattr(self, "_" + name))
        out.sint(self._n)
        self._write(out)
        return wire.seal(out)

    def __reduce__(self) -> tuple:
        return from_bytes, (self.to_bytes(),)

    def _state(self) -> object:
        return self.to_bytes()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        return self._KIND == other._KIND and self.n == other.n and self._state() == other._state()

    def _summary(self) -> str:
        return ""

    def __repr__(self) -> str:
        return f"<{self._label()} n={self.n}{self._summary()}>"


class WeightedSketch(Sketch):
    """A sketch whose items may carry whole-number weights."""

    _NEGATIVE_WEIGHTS: ClassVar[bool] = False

    def add(self, item: Any, weight: int = 1) -> None:
        """Adds one item `weight` times. None and NaN are skipped."""
        if type(weight) is int and weight == 1:
            Sketch.add(self, item)
        else:
            self._update([item], [weight])

    def update(self, items: Iterable, weights: Iterable | None = None) -> None:
        """Adds all of an iterable, NumPy array, pandas Series or Arrow array, or on error none.

        `weights` holds a whole number for each item. An item with a missing weight is skipped.
        """
        self._update(items, weights)

    def _batch(self, column: Column, weights: Column | None) -> Batch:
        if weights is None:
            return self._prepare(column)
        values = as_weights(weights)
        if not self._NEGATIVE_WEIGHTS and len(values) and values.min() < 0:
            raise ValueError(f"{self._label()} cannot take the negative weight {values.min()}")
        return self._prepare(column).weighted(values)


def from_bytes(data: bytes | bytearray | memoryview) -> Any:
    """The sketch that `to_bytes` stored. Bytes cut short, altered or too new raise ValueError."""
    if type(data) is not bytes:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"a stored sketch is bytes, not {type(data).__name__}")
        data = bytes(data)
    kind, reader = wire.unseal(data)
    cls = KINDS.get(kind)
    if cls is None:
        wire.require(kind != wire.PROFILE_KIND, "it is a whole profile, for `beam-sketches show`")
        raise wire.damaged(f"its kind, {kind}, is not known to this release")
    try:
        stored = [reader.uint() if t is int else reader.real() for t in cls._PARAMETERS.values()]
        sketch = cls(*stored)
        sketch._n = reader.sint()
        if sketch._n < 0 and not getattr(cls, "_NEGATIVE_WEIGHTS", False):
            raise wire.damaged("n is negative")
        sketch._read(reader)
    except (ArithmeticError, TypeError) as error:  # an impossible date, number or item
        raise wire.damaged(error) from error
    if reader.left:
        raise wire.damaged("it has bytes left over")
    return sketch


from_bytes.__module__ = "beam_sketches"  # pickles name it, and only the public path is for good
