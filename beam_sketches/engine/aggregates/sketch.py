"""One of our CombineFns as an aggregate."""

from typing import Any

import pyarrow as pa

from beam_sketches.beam_support import pickling
from beam_sketches.beam_support.warning import warn_once
from beam_sketches.codec import envelope
from beam_sketches.combiners import (
    Accumulator,
    BigQueryHLLFn,
    MergeSketchesFn,
    SketchValuedFn,
    SummaryFn,
)
from beam_sketches.engine.aggregates.contract import Aggregate, GroupsAccumulator
from beam_sketches.engine.input.inputs import InputType
from beam_sketches.engine.state.held_rows import HeldRows
from beam_sketches.sketches import in_place
from beam_sketches.sketches.base import Summary, WeightedSketch
from beam_sketches.sketches.union import Union
from beam_sketches.sketches.waiting import MAX_RAW_ITEMS
from beam_sketches.values import columns
from beam_sketches.values.batch import Batch
from beam_sketches.values.columns import UNKNOWN, Column
from beam_sketches.values.segments import Answers, Segments

_EXAMPLES = 4  # of a batch's values show whether it is of stored sketches


class SketchAggregate(Aggregate):
    """Its accumulators are the CombineFn's own.

    With `bounds` there are two more outputs. With `stored` the items are stored sketches. With
    `as_bytes` an answer that is a sketch becomes its bytes. `with_ids` is for a sample whose values
    are pairs of an id and an item.
    """

    def __init__(
        self,
        fn: SummaryFn,
        *,
        weighted: bool = False,
        bounds: bool = False,
        stored: bool = False,
        as_bytes: bool = False,
        with_ids: bool = False,
    ) -> None:
        self.fn, self._bounds, self._with_ids = fn, bounds, with_ids
        self._weighted = weighted
        self._stored = stored and not isinstance(fn, MergeSketchesFn)
        self._as_bytes = as_bytes and isinstance(fn, SketchValuedFn)
        self._as_null = as_bytes and isinstance(fn, BigQueryHLLFn)  # no bytes stand for NULL
        self._filler: SummaryFn = MergeSketchesFn() if stored else fn
        self.template: Summary = self._filler.template
        if weighted and not isinstance(self.template, WeightedSketch):
            name = "stored sketches" if stored else type(fn.template).__name__
            raise ValueError(f"weight= does not apply to {name}")
        if bounds and not fn.HAS_BOUNDS:
            raise ValueError(f"bounds=True does not apply to {type(fn).__name__}{fn.WHY_NO_BOUNDS}")
        self.skips_missing = not len(self.template.prepare([None]))  # a sample keeps them
        # A sketch that gives items back needs the items themselves, so its rows wait unhashed.
        self.keeps_items = isinstance(self.template.prepare([]).context, list)

    def output_types(self, given: InputType) -> list[pa.DataType]:
        item_type = given.values
        if self._with_ids and item_type != UNKNOWN:
            item_type = item_type.field(1).type
        if isinstance(self.template, Union):
            if item_type != UNKNOWN and not columns.is_binary(item_type):
                raise TypeError(f"stored sketches are bytes, not {item_type}")
            item_type = UNKNOWN
        elif item_type != UNKNOWN:
            self.template.prepare(columns.example_of(item_type))  # raises if it is unfit
        answer_type = self.fn.answer_type(item_type)
        if self._weighted and given.weights == UNKNOWN:
            answer_type = self.fn.with_counts_of(answer_type, UNKNOWN)
        elif pa.types.is_floating(given.weights) or pa.types.is_decimal(given.weights):
            answer_type = self.fn.with_counts_of(answer_type, pa.float64())
        return [answer_type] * (3 if self._bounds else 1)

    def groups_accumulator(self, given: InputType) -> GroupsAccumulator:
        return _HeldForSketches(self)

    def add(
        self, accumulator: Accumulator | None, values: Column, weights: Column | None
    ) -> Accumulator:
        self.warn_of_stored(values)
        few = isinstance(values, list) and len(values) <= MAX_RAW_ITEMS and weights is None
        may_wait = few and accumulator is None and not isinstance(self.template, Union)
        if may_wait and (self.keeps_items or not any(map(pickling.is_from_main, values))):
            return Accumulator(None, values)
        accumulator = accumulator or Accumulator()
        accumulator.settled(self.template).update(values, *[] if weights is None else [weights])
        return accumulator

    def warn_of_stored(self, values: Column) -> None:
        if not (isinstance(values, list) or columns.is_binary(columns.decoded_type(values.type))):
            return
        is_sample = not self.skips_missing
        for first in (
            ()
            if is_sample or isinstance(self.template, Union)
            else columns.to_list(values[:_EXAMPLES])
        ):
            if type(first) is bytes and first.startswith(envelope.MAGIC):
                warn_once(
                    f"{type(self.fn).__name__} is taking each stored sketch as one item: to merge "
                    "them, give aggregate_field stored=True, or use MergeSketches"
                )

    def combine(self, accumulator: Accumulator | None, other: Accumulator) -> Accumulator:
        if accumulator is None:
            return other.copy()
        return self._filler.merge_accumulators((accumulator, other))

    def answer(self, accumulator: Accumulator | None) -> tuple:
        accumulator = accumulator or Accumulator()
        if not (self._stored or self._bounds or self._as_bytes or self._as_null):
            return (self.fn.extract_output(accumulator),)
        summary = accumulator.settled(self.template)
        if self._stored:
            summary = self._checked(summary.merged)
        answer: Any = self.fn.answer(summary)
        if self._as_bytes and answer is not None:
            answer = answer.to_bytes()
        if self._as_null and not answer:
            answer = None
        return (answer, *self.fn.bounds(summary)) if self._bounds else (answer,)

    def _checked(self, merged: Summary | None) -> Summary:
        wanted = type(self.fn.template)
        if merged is not None and not isinstance(merged, wanted):
            raise TypeError(
                f"{type(self.fn).__name__} answers from a stored {wanted.__name__}, "
                f"not from {merged!r}"
            )
        return self.fn.template.empty() if merged is None else merged

    def evaluate_rows(self, rows: Segments) -> Answers | None:
        if self._stored or (isinstance(self.fn, SketchValuedFn) and not self._as_bytes):
            return None
        answers = self.fn.evaluate(rows)
        if answers is None or not self._bounds:
            return answers
        return Answers(answers.columns * 3, answers.covered)  # exact, so each is its own bounds


class _HeldForSketches(HeldRows):
    aggregate: SketchAggregate
    may_share_rows = True

    def __init__(self, aggregate: SketchAggregate) -> None:
        super().__init__(aggregate)
        self.heavy_rows = aggregate.template.rows_worth_a_sketch()

    def prepare(self, values: Column, weights: Column | None) -> Batch:
        template = self.aggregate.template
        self.aggregate.warn_of_stored(values)
        if not self.aggregate.keeps_items:
            return template.prepare(values, weights)
        batch = super().prepare(values, None)
        if weights is None:
            return batch
        assert isinstance(template, WeightedSketch)
        return batch.weighted(template.checked_weights(weights))

    def add_prepared(self, accumulator: Accumulator | None, batch: Batch) -> Accumulator:
        accumulator = accumulator or Accumulator()
        if self.aggregate.keeps_items:
            return super().add_prepared(accumulator, batch)
        accumulator.settled(self.aggregate.template).add_batch(batch)
        return accumulator

    def evaluate_rows(self, rows: Segments) -> Answers | None:
        return self.aggregate.evaluate_rows(rows)

    def tables_for(self, first: Batch) -> in_place.Tables | None:
        return in_place.tables_for(self.aggregate.template, first)

    def add_sketch(self, accumulator: Accumulator | None, sketch: Summary) -> Accumulator:
        made = Accumulator(sketch)
        return made if accumulator is None else self.aggregate.combine(made, accumulator)

    def size_of(self, accumulator: Accumulator) -> int:
        return accumulator.size_in_bytes()
