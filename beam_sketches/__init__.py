"""Fast mergeable sketches for Apache Beam. Beam is imported only when a Beam name is used."""

import importlib
from typing import TYPE_CHECKING, Any

from beam_sketches.kernels import backend
from beam_sketches.sketches.ams import AMS
from beam_sketches.sketches.base import from_bytes
from beam_sketches.sketches.bloom import BloomFilter
from beam_sketches.sketches.count_min import CountMin
from beam_sketches.sketches.count_sketch import CountSketch
from beam_sketches.sketches.flajolet_martin import FlajoletMartin
from beam_sketches.sketches.greenwald_khanna import GreenwaldKhanna
from beam_sketches.sketches.hyperloglog import HyperLogLog
from beam_sketches.sketches.kll import KLL
from beam_sketches.sketches.misra_gries import HeavyHitter, MisraGries
from beam_sketches.sketches.reservoir import Reservoir

if TYPE_CHECKING:
    from beam_sketches.combiners import (
        AMSFn,
        BloomFilterFn,
        CountMinFn,
        CountSketchFn,
        FlajoletMartinFn,
        GreenwaldKhannaFn,
        HyperLogLogFn,
        KLLFn,
        MergeSketchesFn,
        MisraGriesFn,
        ReservoirFn,
        SketchFn,
    )
    from beam_sketches.io.reading import ReadBaskets, ReadTables
    from beam_sketches.itemsets import AssociationRules, FrequentItemsets, Itemset, Rule
    from beam_sketches.transforms import (
        BloomJoin,
        BuildSketch,
        CountDistinct,
        FilterByMembership,
        FrequencyMoment,
        HeavyHitters,
        MergeSketches,
        Quantiles,
        Sample,
        SplitFirstSeen,
    )

_BEAM_MODULES = ("combiners", "transforms", "itemsets", "io.reading")

__all__ = [
    "AMS",
    "KLL",
    "AMSFn",
    "AssociationRules",
    "BloomFilter",
    "BloomFilterFn",
    "BloomJoin",
    "BuildSketch",
    "CountDistinct",
    "CountMin",
    "CountMinFn",
    "CountSketch",
    "CountSketchFn",
    "FilterByMembership",
    "FlajoletMartin",
    "FlajoletMartinFn",
    "FrequencyMoment",
    "FrequentItemsets",
    "GreenwaldKhanna",
    "GreenwaldKhannaFn",
    "HeavyHitter",
    "HeavyHitters",
    "HyperLogLog",
    "HyperLogLogFn",
    "Itemset",
    "KLLFn",
    "MergeSketches",
    "MergeSketchesFn",
    "MisraGries",
    "MisraGriesFn",
    "Quantiles",
    "ReadBaskets",
    "ReadTables",
    "Reservoir",
    "ReservoirFn",
    "Rule",
    "Sample",
    "SketchFn",
    "SplitFirstSeen",
    "backend",
    "from_bytes",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # so that a type checker still reports a mistyped name

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'beam_sketches' has no attribute {name!r}")
        for module in _BEAM_MODULES:
            found = getattr(importlib.import_module(f"beam_sketches.{module}"), name, None)
            if found is not None:
                return found
