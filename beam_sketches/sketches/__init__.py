"""The sketches, item identity and the byte format. Nothing here imports Beam."""

from beam_sketches.sketches.ams import AMS
from beam_sketches.sketches.base import from_bytes
from beam_sketches.sketches.bigquery_hll import BigQueryHLL
from beam_sketches.sketches.bloom import BloomFilter
from beam_sketches.sketches.count_min import CountMin
from beam_sketches.sketches.count_sketch import CountSketch
from beam_sketches.sketches.flajolet_martin import FlajoletMartin
from beam_sketches.sketches.greenwald_khanna import GreenwaldKhanna
from beam_sketches.sketches.hyperloglog import HyperLogLog
from beam_sketches.sketches.kll import KLL
from beam_sketches.sketches.misra_gries import HeavyHitter, MisraGries
from beam_sketches.sketches.reservoir import Reservoir

__all__ = [
    "AMS",
    "KLL",
    "BigQueryHLL",
    "BloomFilter",
    "CountMin",
    "CountSketch",
    "FlajoletMartin",
    "GreenwaldKhanna",
    "HeavyHitter",
    "HyperLogLog",
    "MisraGries",
    "Reservoir",
    "from_bytes",
]
