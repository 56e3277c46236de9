"""The FrequentItemsets pipeline."""

import copy
import math
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import apache_beam as beam
from apache_beam.transforms.window import BoundedWindow
from apache_beam.utils.windowed_value import WindowedValue

from beam_sketches.engine import windowing
from beam_sketches.engine.batching import InLists
from beam_sketches.engine.by_window import HoldsByWindow, Prepared, at_end_of
from beam_sketches.engine.layout import Layout
from beam_sketches.itemsets import baskets, condensing, passes
from beam_sketches.itemsets.deep import PrefixMiner
from beam_sketches.itemsets.levels import Decoder, Level, Settings, codes_among
from beam_sketches.itemsets.results import Itemset
from beam_sketches.values import checks

_MAX_WINDOWS = 4  # whose counts a bundle holds at once; each may be large
_MAX_BUDGET, _MAX_PAIRS = 2**40, 2**30  # more than any worker could hold
_KEYED = beam.typehints.Tuple[int, beam.typehints.Any]


class FrequentItemsets(beam.PTransform):
    """Every set of items that is in enough baskets, exactly, as `Itemset`s, for each window.

    A basket is a list, tuple or set of items. With `column` it is that field of a record or
    table; with `batched`, each element is a list or an Arrow list array of baskets. Repeats count
    once, missing items are dropped, and empty baskets count as baskets.

    Give `min_support` (a share) or `min_count`; a set exactly at it is kept. `kind="closed"`
    keeps the sets with no superset of the same count, and `"maximal"` those with no frequent
    superset, of any size; `max_size` only leaves out the larger results.

    Three passes count items, pairs and triples (Agrawal and Srikant, 1994). Then each first
    item's part is mined on one worker, which must hold a bit for each of that item's baskets
    and partners.

    `first_pass="misra_gries"` bounds the memory for counting items, at two more passes. If the
    frequent items make more than `max_pairs` pairs, hashed counts prune them in one pass, the next
    counts those left, and triples are mined with the deeper levels. `budget` limits the candidates
    of each of the first levels, and of each first item's part.

    The input must be bounded, with the default trigger, and not in sessions.
    """

    def __init__(
        self,
        min_support: float | None = None,
        min_count: int | None = None,
        max_size: int | None = None,
        kind: Literal["all", "closed", "maximal"] = "all",
        *,
        first_pass: Literal["exact", "misra_gries"] = "exact",
        budget: int = 2_000_000,
        max_pairs: int = 16_000_000,
        column: str | None = None,
        batched: bool = False,
    ) -> None:
        super().__init__()
        if (min_support is None) == (min_count is None):
            raise ValueError("give one of min_support and min_count")
        if min_support is not None and not (checks.is_number(min_support) and 0 < min_support <= 1):
            raise ValueError(
                f"min_support must be a share above 0 and at most 1, not {min_support!r}; for a "
                "number of baskets, use min_count"
            )
        self._kind = checks.one_of("kind", kind, ("all", "closed", "maximal"))
        self._first_pass = checks.one_of("first_pass", first_pass, ("exact", "misra_gries"))
        self._max_size = math.inf if max_size is None else checks.whole("max_size", max_size, 1)
        self._layout = Layout(column=column, batched=batched)
        self._settings = Settings(
            None if min_support is None else float(min_support),
            None if min_count is None else checks.whole("min_count", min_count, 1),
            self._max_size + (kind != "all"),  # those are decided by the sets one larger
            checks.whole("budget", budget, 1, _MAX_BUDGET),
            checks.whole("max_pairs", max_pairs, 1, _MAX_PAIRS),
            int(kind != "all"),
        )

    def display_data(self) -> dict[str, Any]:
        shown = {**vars(self._settings), "kind": self._kind, "first_pass": self._first_pass}
        return {name: str(value) for name, value in shown.items()}

    def expand(self, pcoll: beam.PCollection) -> beam.PCollection:
        windowing.require_batch(pcoll, "FrequentItemsets", merging=False)
        lists = pcoll | InLists(1 if self._layout.batched else baskets.BATCH)
        raw = lists | "Encode" >> beam.ParDo(_Encode(self._layout))
        step: Any = passes.ItemPass(self._settings)
        if self._first_pass == "misra_gries":
            step = _after(raw, "Size", passes.SizePass(self._settings))
            step = _after(raw, "Candidates", step)
        step = _after(raw, "Items", step)
        coded = raw | "Recode" >> beam.ParDo(_Recode(), step)
        step = _after(coded, "Pairs", step)
        step = _after(coded, "Triples", step)
        deep = (
            coded
            | "Project" >> beam.ParDo(_Project(), step).with_output_types(_KEYED)
            | "ByFirstItem" >> beam.GroupByKey()
            | "Mine" >> beam.ParDo(_Mine(), step)
        )
        levels = (step.pvalue | "Levels" >> beam.ParDo(_Levels()), deep) | beam.Flatten()
        if self._kind != "all":
            levels = (
                levels
                | "Route" >> beam.FlatMap(condensing.route).with_output_types(_KEYED)
                | "BySubset" >> beam.GroupByKey()
                | "Condense" >> beam.FlatMap(condensing.condense, self._kind, self._max_size)
            )
        found = levels | "Decode" >> beam.ParDo(_Decode(), step).with_output_types(Itemset)
        found._beam_sketches_kind = self._kind  # for AssociationRules to refuse at once
        return found


def _after(batches: beam.PCollection, name: str, step: Any) -> Any:
    """Runs one pass, given as it is or as a side input. Gives the next as a side input."""
    return beam.pvalue.AsSingleton(
        batches
        | f"Count{name}" >> beam.ParDo(_Count(), step).with_output_types(_KEYED)
        | f"Merge{name}" >> beam.CombinePerKey(_Merge())
        | f"Frequent{name}" >> beam.ParDo(_Conclude(), step)
    )


class _Encode(beam.DoFn):
    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def process(self, elements: list) -> Iterator[Any]:
        for _, rows in self._layout.read(elements):
            yield from baskets.encode(rows.items)


class _Count(HoldsByWindow):
    """Beam does not lift a combiner that has a side input, so this does."""

    def process(
        self, batch: Any, step: Any, window: BoundedWindow = beam.DoFn.WindowParam
    ) -> Iterator[Any]:
        if window not in self.held:
            if len(self.held) >= _MAX_WINDOWS:
                yield from self.release_all()
            self.held[window] = step.create_accumulator()
        self.held[window] = step.add_input(self.held[window], batch)

    def release(self, window: BoundedWindow, held: object) -> Iterator[WindowedValue]:
        yield at_end_of(window, (0, held))


class _Merge(beam.CombineFn):
    def create_accumulator(self) -> Any:
        return None

    def add_input(self, merged: Any, counts: Any) -> Any:
        return copy.deepcopy(counts) if merged is None else passes.merged((merged, counts))

    def merge_accumulators(self, accumulators: Iterable) -> Any:
        return passes.merged(accumulators)

    def extract_output(self, merged: Any) -> Any:
        return merged


class _Conclude(beam.DoFn):
    def process(self, keyed: Any, step: Any) -> Iterator[Any]:
        yield step.extract_output(keyed[1])


class _Recode(beam.DoFn):
    def process(self, raw: Any, step: Any) -> Iterator[Any]:
        yield raw.baskets.recoded(codes_among(step.progress.items, raw.items))


class _Levels(beam.DoFn):
    def process(self, step: Any) -> Iterator[Any]:
        yield from step.progress.levels


class _Project(Prepared):
    def prepare(self, step: passes.Pass) -> PrefixMiner:
        return PrefixMiner(step.progress)

    def work(self, batch: baskets.Baskets, miner: PrefixMiner) -> Iterable:
        return miner.project(batch)


class _Mine(_Project):
    def work(self, group: Any, miner: PrefixMiner) -> Iterable:
        return miner.mine(*group)


class _Decode(Prepared):
    def prepare(self, step: passes.Pass) -> Decoder:
        return Decoder(step.progress)

    def work(self, level: Level, decoder: Decoder) -> Iterable:
        return decoder.itemsets(level)
