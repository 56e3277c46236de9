"""What is shuffled and stored for one key. Running jobs hold it, so every form must stay readable.

It is `(key, state)` or `(key, state, rows)`.

- `state` has each aggregate's accumulator in a list, or a lone sketch's by itself, or is None.
- `rows` have not been added yet. Each is a tuple with a plain value for each aggregate. Most keys
  have one or two rows in a bundle, and these need no accumulator and no pickle.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import apache_beam as beam
import pyarrow as pa

from beam_sketches.combiners import Accumulator
from beam_sketches.engine.aggregates.contract import Aggregate
from beam_sketches.engine.aggregates.exact import Exact
from beam_sketches.engine.aggregates.sketch import SketchAggregate
from beam_sketches.engine.input.inputs import Arguments, Inputs
from beam_sketches.values import columns

# So many waiting rows are added. They take about the bytes that a sketch does, and fewer would not
# repay its making and pickling. Other accumulators are small.
_MOST_ROWS_FOR_SKETCHES, _MOST_ROWS = 256, 8
_PLAIN_TYPES = {str, int, float, bool, type(None)}  # which Beam's coder takes with no pickle
_PLAIN_ARROW = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, columns.is_text
_MOST_TEXT = 256  # characters; longer values could make the state large


def as_state(accumulators: list) -> Any:
    is_lone_sketch = len(accumulators) == 1 and isinstance(accumulators[0], Accumulator)
    return accumulators[0] if is_lone_sketch else accumulators


def plain_rows(aggregates: Sequence[Aggregate], inputs: Inputs) -> list[tuple] | None:
    """None if some aggregate's rows cannot travel as plain values."""
    values = list(map(_plain_values, aggregates, inputs.arguments))
    return None if None in values else list(zip(*values, strict=True))


def _plain_values(aggregate: Aggregate, arguments: Arguments) -> list | None:
    """A row that the aggregate's `where` leaves out has None."""
    values, weights, kept = arguments
    if not aggregate.reads_values:
        return [True] * len(values) if kept is None else [each or None for each in kept.tolist()]
    if weights is not None or (kept is not None and not aggregate.skips_missing):
        return None
    if not isinstance(values, list):
        if not any(test(columns.decoded_type(values.type)) for test in _PLAIN_ARROW):
            return None
        values = columns.to_list(values)
    types = set(map(type, values))
    if not types <= _PLAIN_TYPES:
        return None
    if str in types and max(len(each) for each in values if type(each) is str) > _MOST_TEXT:
        return None
    if isinstance(aggregate, Exact):  # so that a value of a wrong type fails before it is stored
        for example in dict(zip(map(type, values), values, strict=True)).values():
            aggregate.add(None, [example], None)
    if kept is None:
        return values
    return [value if keep else None for value, keep in zip(values, kept.tolist(), strict=True)]


class MergePartials(beam.CombineFn):
    """Its own accumulator has the same form as what it merges, or is None."""

    def __init__(self, aggregates: Iterable[Aggregate], final: bool) -> None:
        super().__init__()
        self._aggregates, self._final = list(aggregates), final
        has_sketches = any(isinstance(each, SketchAggregate) for each in self._aggregates)
        self._most_rows = _MOST_ROWS_FOR_SKETCHES if has_sketches else _MOST_ROWS

    def of_rows(self, key: Any, rows: list) -> tuple:
        """A partial, in the smaller form."""
        if len(rows) <= self._most_rows:
            return key, None, rows
        return key, as_state(self._with_rows(self._accumulators(None), rows))

    def _accumulators(self, state: Any) -> list:
        if state is None:
            return [None] * len(self._aggregates)
        return [state] if isinstance(state, Accumulator) else state

    def _with_rows(self, accumulators: list, rows: list) -> list:
        work = zip(self._aggregates, accumulators, zip(*rows, strict=True), strict=True)
        return [
            each.add(accumulator, list(values if each.reads_values else filter(None, values)), None)
            for each, accumulator, values in work
        ]

    def create_accumulator(self) -> Any:
        return None

    def add_input(self, merged: Any, partial: Any) -> Any:
        if merged is None:
            if partial[1] is None:  # lists of rows are never changed, so they can be shared
                return partial
            merged = partial[0], None
        key, state = merged[:2]
        if partial[1] is not None:
            both = self._accumulators(state), self._accumulators(partial[1])
            work = zip(self._aggregates, *both, strict=True)
            state = as_state([a if b is None else each.combine(a, b) for each, a, b in work])
        rows = (merged[2] if len(merged) > 2 else []) + (partial[2] if len(partial) > 2 else [])
        if len(rows) > self._most_rows:
            return key, as_state(self._with_rows(self._accumulators(state), rows))
        return (key, state, rows) if rows else (key, state)

    def merge_accumulators(self, accumulators: Iterable) -> Any:
        accumulators = iter(accumulators)
        return reduce(self.add_input, filter(None, accumulators), next(accumulators, None))

    def extract_output(self, merged: Any) -> Any:
        """`(key, answers)` if final; None for a pane with no elements."""
        if self._final and merged is not None and merged[1] is None and len(merged) > 2:
            by_aggregate = zip(*merged[2])  # noqa: B905 - `strict` would double its time
            return merged[0], [each.answer_rows(next(by_aggregate)) for each in self._aggregates]
        if merged is not None and (len(merged) > 2 or not self._final):
            merged = self.add_input(None, merged)  # a copy, as the state may go on
        if merged is None or not self._final:
            return merged
        accumulators = self._accumulators(merged[1])
        if len(merged) > 2:
            accumulators = self._with_rows(accumulators, merged[2])
        work = zip(self._aggregates, accumulators, strict=True)
        return merged[0], [each.answer(accumulator) for each, accumulator in work]
