"""The sketches as CombineFns. Stored pickles find these classes by this package's name."""

from beam_sketches.combiners.base import (
    Accumulator,
    MergeSketchesFn,
    SketchFn,
    SketchValuedFn,
    SummaryFn,
    _AnyUnion,
)
from beam_sketches.combiners.distinct import BigQueryHLLFn, FlajoletMartinFn, HyperLogLogFn, ThetaFn
from beam_sketches.combiners.frequency import (
    AMSFn,
    BloomFilterFn,
    CountMinFn,
    CountSketchFn,
    MisraGriesFn,
)
from beam_sketches.combiners.quantiles import QUARTILES, DDSketchFn, GreenwaldKhannaFn, KLLFn
from beam_sketches.combiners.sampling import PrioritySampleFn, ReservoirFn, RowSampleFn, SampleFn

__all__ = [
    "QUARTILES",
    "AMSFn",
    "Accumulator",
    "BigQueryHLLFn",
    "BloomFilterFn",
    "CountMinFn",
    "CountSketchFn",
    "DDSketchFn",
    "FlajoletMartinFn",
    "GreenwaldKhannaFn",
    "HyperLogLogFn",
    "KLLFn",
    "MergeSketchesFn",
    "MisraGriesFn",
    "PrioritySampleFn",
    "ReservoirFn",
    "RowSampleFn",
    "SampleFn",
    "SketchFn",
    "SketchValuedFn",
    "SummaryFn",
    "ThetaFn",
    "_AnyUnion",
]
