"""Fast mergeable sketches for Apache Beam. Beam is imported only when a Beam name is used."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beam_sketches.combiners import (
        AMSFn,
        BigQueryHLLFn,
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
    from beam_sketches.formats import from_bigquery, from_datasketches, to_bigquery, to_datasketches
    from beam_sketches.io.read_baskets import ReadBaskets
    from beam_sketches.io.read_tables import ReadTables
    from beam_sketches.itemsets import AssociationRules, FrequentItemsets, Itemset, Rule
    from beam_sketches.kernels import backend
    from beam_sketches.sketches import (
        AMS,
        KLL,
        BigQueryHLL,
        BloomFilter,
        CountMin,
        CountSketch,
        FlajoletMartin,
        GreenwaldKhanna,
        HeavyHitter,
        HyperLogLog,
        MisraGries,
        Reservoir,
        from_bytes,
    )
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

# Searched in order, so that the first few need no Beam and `--help` needs none of them.
_MODULES = (
    "kernels",
    "sketches",
    "formats",
    "combiners",
    "transforms",
    "itemsets",
    "io.read_tables",
    "io.read_baskets",
)

__all__ = [
    "AMS",
    "KLL",
    "AMSFn",
    "AssociationRules",
    "BigQueryHLL",
    "BigQueryHLLFn",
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
    "from_bigquery",
    "from_bytes",
    "from_datasketches",
    "to_bigquery",
    "to_datasketches",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # so that a type checker still reports a mistyped name

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'beam_sketches' has no attribute {name!r}")
        for module in _MODULES:
            found = getattr(importlib.import_module(f"beam_sketches.{module}"), name, None)
            if found is not None:
                globals()[name] = found
                return found
