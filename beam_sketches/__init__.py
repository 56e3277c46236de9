"""Fast mergeable sketches for Apache Beam. Beam is imported only when a Beam name is used."""

import importlib
from typing import TYPE_CHECKING, Any

from beam_sketches.kernels import backend
from beam_sketches.sketches.base import from_bytes
from beam_sketches.sketches.hyperloglog import HyperLogLog
from beam_sketches.sketches.kll import KLL
from beam_sketches.sketches.misra_gries import HeavyHitter, MisraGries

if TYPE_CHECKING:
    from beam_sketches.combiners import (
        HyperLogLogFn,
        KLLFn,
        MergeSketchesFn,
        MisraGriesFn,
        SketchFn,
    )
    from beam_sketches.transforms.aggregations import (
        BuildSketch,
        CountDistinct,
        HeavyHitters,
        MergeSketches,
        Quantiles,
    )

_BEAM_MODULES = ("combiners", "transforms.aggregations")

__all__ = [
    "KLL",
    "BuildSketch",
    "CountDistinct",
    "HeavyHitter",
    "HeavyHitters",
    "HyperLogLog",
    "HyperLogLogFn",
    "KLLFn",
    "MergeSketches",
    "MergeSketchesFn",
    "MisraGries",
    "MisraGriesFn",
    "Quantiles",
    "SketchFn",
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
