"""What all our CombineFns share, and the two that work for any sketch."""

from collections.abc import Iterable
from typing import Any, ClassVar, Generic, Self, TypeVar

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam import typehints
from apache_beam.typehints.decorators import IOTypeHints
from apache_beam.typehints.native_type_compatibility import convert_to_beam_type

from beam_sketches import kernels
from beam_sketches.kernels.launcher import LauncherBackend
from beam_sketches.sketches import waiting
from beam_sketches.sketches.base import Sketch, Summary, from_bytes
from beam_sketches.sketches.distinct import bigquery_format
from beam_sketches.sketches.distinct import in_bulk as distinct_in_bulk
from beam_sketches.sketches.union import Union
from beam_sketches.values import checks
from beam_sketches.values.segments import Answers, Segments

AnySummary = TypeVar("AnySummary", bound=Summary)

_FEW_ITEMS = 64  # Python answers for so few more quickly than a sketch can be made
_ITEM_CLASSES = {"int": int, "float": float, "str": str, "bytes": bytes, "bool": bool}


def item_class(item_type: str | None) -> Any:
    if item_type is None:
        return typehints.Any
    return typehints.Optional[_ITEM_CLASSES[checks.one_of("item_type", item_type, _ITEM_CLASSES)]]


def must_be_called(cls: type) -> str:
    name = cls.__name__
    return (
        f"{name} must be called to make a CombineFn. In Python, write {name}(). In Beam YAML, "
        f"give it a config, even an empty one: fn: {{type: beam_sketches.{name}, config: {{}}}}"
    )


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith(f"{__package__}.")


class Accumulator:
    """Items waiting to be sketched, and the summary of the rest once there are more than a few.

    Running jobs store its pickle, so its name and `__reduce__` must stay readable.
    """

    __slots__ = ("__weakref__", "items", "summary")

    def __init__(self, summary: Summary | None = None, items: Iterable = ()) -> None:
        self.summary, self.items = summary, list(items)

    def settled(self, template: Summary) -> Any:
        """The summary, with nothing left waiting."""
        if self.summary is None:
            self.summary = template.empty()
        if self.items:
            self.summary.update(self.items)
            self.items = []
            waiting.release(self)
        return self.summary

    def copy(self) -> "Accumulator":
        return Accumulator(None if self.summary is None else self.summary.copy(), self.items)

    def size_in_bytes(self) -> int:
        held = 0 if self.summary is None else self.summary.size_in_bytes()
        return held + kernels.sizes_of(self.items)

    def __reduce__(self) -> tuple:
        if self.summary is not None:
            self.settled(self.summary)
        return Accumulator, (self.summary, self.items)


class SummaryFn(beam.CombineFn, Generic[AnySummary]):
    """Fills copies of an empty summary. Subclasses say what the answer is."""

    OUTPUT_TYPE: ClassVar[Any] = Any
    HAS_BOUNDS: ClassVar[bool] = False
    WHY_NO_BOUNDS: ClassVar[str] = ""
    _TAKES_A_LIST: ClassVar[bool] = False  # as its first argument

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        # Given the class itself, Beam takes it for a plain function and calls it with the values.
        first = arguments[0] if arguments else None
        is_values = isinstance(first, Iterable) and not isinstance(first, str | np.ndarray)
        if is_values and _is_ours(cls) and not cls._TAKES_A_LIST:
            raise TypeError(must_be_called(cls))
        return super().__new__(cls)

    def __init__(self, template: AnySummary) -> None:
        super().__init__()
        self._template = template.empty()  # pickled CombineFns hold their attributes by name
        self._launcher = LauncherBackend()
        self._declare_type(self.OUTPUT_TYPE)

    def _declare_type(self, output_type: Any) -> None:
        """Beam YAML types a field only from hints that were given to the instance."""
        self.with_output_types(output_type)

    @property
    def template(self) -> AnySummary:
        return self._template

    def answer(self, summary: AnySummary) -> Any:
        return summary.copy()  # combining state goes on adding to the accumulator

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        """The answer's Arrow type. A null type stands for one that is not known."""
        return pa.null()

    def with_counts_of(self, answer_type: pa.DataType, count_type: pa.DataType) -> pa.DataType:
        """That type, if the weights make any counts in it other than whole."""
        return answer_type

    def answer_length(self) -> int | None:
        """The most values that the answer has, if it is a list."""
        return None

    def bounds(self, summary: AnySummary) -> tuple[Any, Any]:
        """If `HAS_BOUNDS`: a lower and an upper bound, each shaped like the answer."""
        raise NotImplementedError

    def evaluate(self, rows: Segments) -> Answers | None:
        """Optional. Exact answers for many keys at once, from their prepared rows: one column."""
        return None

    def answer_of_few(self, items: list) -> Any:
        """Optional. The exact answer for a few plain items, or None if it needs a sketch."""
        return None

    def is_unchanged(self) -> bool:
        """False for a user's subclass, whose own methods must be called."""
        return _is_ours(type(self))

    def create_accumulator(self) -> Accumulator:
        return Accumulator()

    add_input = kernels.add_waiting

    def sketch_if_due(self, accumulator: Accumulator) -> Accumulator:
        if accumulator.summary is None or not waiting.may_grow(accumulator, len(accumulator.items)):
            accumulator.settled(self._template)
        return accumulator

    def add_inputs(self, accumulator: Accumulator, elements: Iterable) -> Accumulator:
        accumulator.settled(self._template).update(elements)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Accumulator]) -> Accumulator:
        accumulators = iter(accumulators)
        merged = next(accumulators, None) or Accumulator()
        for other in accumulators:
            if other.summary is not None:
                merged.settled(self._template).merge(other.summary)
            for item in other.items:
                self.add_input(merged, item)
        return merged

    def extract_output(self, accumulator: Accumulator) -> Any:
        # In a stream most keys have an item or two, and a sketch takes a hundred times as long.
        is_few = accumulator.summary is None and 0 < len(accumulator.items) <= _FEW_ITEMS
        answer = self.answer_of_few(accumulator.items) if is_few and self.is_unchanged() else None
        return self.answer(accumulator.settled(self._template)) if answer is None else answer

    def default_type_hints(self) -> IOTypeHints:
        return IOTypeHints.empty().with_output_types(convert_to_beam_type(self.OUTPUT_TYPE))

    def display_data(self) -> dict[str, Any]:
        return {"sketch": type(self._template).__name__, **self._template.parameters()}


class SketchValuedFn(SummaryFn):
    """Its answer is the sketch itself, which in a table is its stored bytes."""

    WHY_NO_BOUNDS = ", whose answer is a sketch that can give its own"

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.binary()


class SketchFn(SketchValuedFn):
    """Outputs a filled sketch with the kind and parameters of the empty `sketch`."""

    def __init__(self, sketch: Sketch) -> None:
        if not isinstance(sketch, Sketch):
            raise TypeError(f"expected an empty sketch such as HyperLogLog(), not {sketch!r}")
        if sketch.n:
            raise ValueError(f"expected an empty sketch to use as a template, not {sketch!r}")
        super().__init__(sketch)

    def evaluate(self, rows: Segments) -> Answers | None:
        return distinct_in_bulk.stored(self._template, rows)


class _AnyUnion(Union):
    """Running jobs store its pickle, so it must keep this name and module."""

    def _decoded(self, data: bytes | bytearray | memoryview) -> Sketch:
        theirs = data[:2] in (bigquery_format.START, b"")
        return bigquery_format.from_bigquery(bytes(data)) if theirs else from_bytes(data)


Accumulator.__module__ = _AnyUnion.__module__ = "beam_sketches.combiners"  # as stored pickles say


class MergeSketchesFn(SketchValuedFn):
    """Merges sketches, their bytes or BigQuery's, into one sketch; None if there are none."""

    def __init__(self) -> None:
        super().__init__(_AnyUnion())

    def add_input(self, accumulator: Accumulator, element: object) -> Accumulator:
        return self.add_inputs(accumulator, [element])  # too large to wait, and mutable

    def answer(self, summary: Union) -> Sketch | None:
        return None if summary.merged is None else summary.merged.copy()
