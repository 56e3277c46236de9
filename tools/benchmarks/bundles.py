"""Bundles as small as a stream's."""

from functools import partial

import apache_beam as beam
from apache_beam.transforms.window import FixedWindows

import beam_sketches as bs
from tests.running import local_pipeline
from tools.benchmarks.harness import group, race, slower
from tools.benchmarks.pipelines import NothingFn

BUNDLES, SIZE = 200, 10
PAIRS = [
    (bs.CountDistinct, bs.HyperLogLogFn, ()),
    (bs.HeavyHitters, bs.MisraGriesFn, ()),
    (bs.Quantiles, bs.KLLFn, ()),
    (bs.Sample, bs.ReservoirFn, (100,)),
]


def in_bundles(keys, make_transform):
    """Beam repeats each stage's bundle, so every ten elements are sketched, merged and answered."""
    elements = [(f"key-{i % keys}", f"user-{i}") if keys else f"user-{i}" for i in range(SIZE)]
    with local_pipeline([f"--direct_runner_bundle_repeat={BUNDLES - 1}"]) as p:
        source = p | beam.Impulse() | beam.FlatMap(lambda _: elements)
        _ = source | beam.WindowInto(FixedWindows(60)) | make_transform()


def _bare(keys, fn, arguments):
    if keys:
        return beam.CombinePerKey(fn(*arguments))
    return beam.CombineGlobally(fn(*arguments)).without_defaults()


def _with_idle_steps(keys):
    return beam.Map(lambda x: x) | _bare(keys, NothingFn, ()) | "After" >> beam.Map(lambda x: x)


@group
def bundles():
    """bundles of 10 strings in fixed windows: a transform's time over its bare CombineFn's"""
    for keys in 0, 3:
        for transform, fn, arguments in PAIRS:
            ours = transform.PerKey if keys else transform.Globally
            costs = race(
                {
                    "ours": partial(in_bundles, keys, partial(ours, *arguments)),
                    "bare": partial(in_bundles, keys, partial(_bare, keys, fn, arguments)),
                }
            )
            work = ours.__qualname__ + f", {keys} keys" * bool(keys)
            slower(work, costs["ours"], costs["bare"], "<= 1", BUNDLES)
    costs = race(
        {
            "steps": partial(in_bundles, 3, partial(_with_idle_steps, 3)),
            "bare": partial(in_bundles, 3, partial(_bare, 3, NothingFn, ())),
        }
    )
    slower("Beam alone: two idle steps round an idle CombinePerKey", *costs.values(), None, BUNDLES)
