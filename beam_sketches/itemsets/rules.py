"""Association rules from frequent itemsets."""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any

import apache_beam as beam

from beam_sketches.engine import windowing
from beam_sketches.engine.by_window import Prepared
from beam_sketches.itemsets.results import Itemset, Rule
from beam_sketches.values import checks

_NEEDS_ALL = "AssociationRules needs every subset's count, so use FrequentItemsets(kind='all')"


class AssociationRules(beam.PTransform):
    """Every `Rule` that splits a frequent itemset in two and reaches `min_confidence`.

    A rule exactly at `min_confidence` or `min_lift` is kept. The input is the output of
    `FrequentItemsets(kind="all")`. Each worker holds all of a window's itemsets in memory, and an
    itemset of k items can make 2**k - 2 rules.
    """

    def __init__(self, min_confidence: float, min_lift: float | None = None) -> None:
        super().__init__()
        self._confidence = checks.share("min_confidence", min_confidence, ends=True)
        if min_lift is not None and not (checks.is_number(min_lift) and min_lift >= 0):
            raise ValueError(f"min_lift must be a number of at least 0, not {min_lift!r}")
        self._lift = float(min_lift or 0)

    def display_data(self) -> dict[str, Any]:
        return {"min_confidence": self._confidence, "min_lift": self._lift}

    def expand(self, itemsets: beam.PCollection) -> beam.PCollection:
        windowing.require_batch(itemsets, "AssociationRules", merging=False)
        kind = getattr(itemsets, "_beam_sketches_kind", "all")
        if kind != "all":
            raise ValueError(f"{_NEEDS_ALL}, not kind={kind!r}")
        derive = beam.ParDo(_Derive(self._confidence, self._lift), beam.pvalue.AsIter(itemsets))
        return itemsets | "Derive" >> derive.with_output_types(Rule)


class _Derive(Prepared):
    def __init__(self, confidence: float, lift: float) -> None:
        self._confidence, self._lift = confidence, lift

    def prepare(self, itemsets: Iterable[Itemset]) -> dict[tuple, int]:
        return {itemset.items: itemset.count for itemset in itemsets}

    def work(self, itemset: Itemset, counts: dict[tuple, int]) -> Iterator[Rule]:
        items, count, support = itemset
        baskets = round(count / support)

        def count_of(subset: tuple) -> int:
            if subset not in counts:
                raise ValueError(f"{_NEEDS_ALL}: {items!r} is there, but not {subset!r}")
            return counts[subset]

        # Moving an item to the consequent never raises the confidence, so only the consequents
        # that pass are extended.
        consequents = list(combinations(range(len(items)), 1))
        while consequents and len(consequents[0]) < len(items):
            passed = []
            for places in consequents:
                antecedent = tuple(item for i, item in enumerate(items) if i not in places)
                before = count_of(antecedent)
                if count / before < self._confidence:
                    continue
                passed.append(places)
                consequent = tuple(items[i] for i in places)
                after = count_of(consequent)
                lift = count * baskets / (before * after)
                if lift >= self._lift:
                    leverage = (count * baskets - before * after) / baskets**2
                    failures = baskets * (before - count)
                    conviction = before * (baskets - after) / failures if failures else math.inf
                    measures = count, support, count / before, lift, leverage, conviction
                    yield Rule(antecedent, consequent, *measures)
            consequents = [(*p, i) for p in passed for i in range(p[-1] + 1, len(items))]
