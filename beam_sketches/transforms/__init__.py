"""PTransforms."""

from beam_sketches.transforms.aggregations import (
    BuildSketch,
    CountDistinct,
    HeavyHitters,
    MergeSketches,
    Quantiles,
    Sample,
)
from beam_sketches.transforms.bloom_join import BloomJoin
from beam_sketches.transforms.first_seen import SplitFirstSeen
from beam_sketches.transforms.group_by import GroupBy
from beam_sketches.transforms.membership import FilterByMembership
from beam_sketches.transforms.moments import FrequencyMoment

__all__ = [
    "BloomJoin",
    "BuildSketch",
    "CountDistinct",
    "FilterByMembership",
    "FrequencyMoment",
    "GroupBy",
    "HeavyHitters",
    "MergeSketches",
    "Quantiles",
    "Sample",
    "SplitFirstSeen",
]
