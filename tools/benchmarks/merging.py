"""Stored sketches through MergeSketches, against a plain loop over datasketches'."""

from functools import partial
from itertools import repeat

import apache_beam as beam
import datasketches as ds
import numpy as np

import beam_sketches as bs
from tools.benchmarks import data
from tools.benchmarks.harness import group, race, report, slower
from tools.benchmarks.pipelines import on_elements
from tools.benchmarks.updates import each

STORED, DIFFERENT, ITEMS = 10_000, 100, 30_000


def _ints(seed):
    return (np.arange(ITEMS) + (seed << 32)).tolist()


def _floats(seed):
    return np.random.default_rng(seed).lognormal(4, 1, ITEMS).tolist()


def _urls(seed):
    return data.zipf_urls(ITEMS, seed).to_pylist()


# Ours, its input, and the rival of the same size: a new sketch, and a call that merges one in.
KINDS = [
    (bs.HyperLogLog, _ints, partial(ds.hll_sketch, 14), lambda: ds.hll_union(14).update),
    (bs.FlajoletMartin, _ints, partial(ds.cpc_sketch, 12), lambda: ds.cpc_union(12).update),
    (bs.KLL, _floats, partial(ds.kll_doubles_sketch, 200), None),
    (partial(bs.MisraGries, 1536), _urls, partial(ds.frequent_strings_sketch, 11), None),
    (bs.CountMin, _urls, partial(ds.count_min_sketch, 5, 2719), None),
    (
        partial(bs.Reservoir, 100),
        _urls,
        partial(ds.var_opt_sketch, 100),
        lambda: ds.var_opt_union(100).update,
    ),
    (bs.CountSketch, _urls, None, None),
    (bs.AMS, _urls, None, None),
    (partial(bs.BloomFilter, ITEMS), lambda _: _ints(0), None, None),
    (bs.GreenwaldKhanna, _floats, None, None),
    (bs.BigQueryHLL, _ints, None, None),
]


def stored_by_us(make, items):
    sketch = make()
    sketch.update(items)
    return sketch.to_bytes()


def stored_by_them(make, items):
    sketch = make()
    each(sketch.update, items)
    return (getattr(sketch, "serialize_compact", None) or sketch.serialize)(*_serde(sketch))


def _serde(sketch):
    return [ds.PyStringsSerDe()] if isinstance(sketch, ds.var_opt_sketch) else []


def merge_theirs(make, union, stored):
    first = make()
    sketches = map(type(first).deserialize, stored, *map(repeat, _serde(first)))
    each(union() if union else first.merge, sketches)


@group
def merging():
    """10,000 stored sketches of 30,000 items (100 different ones); our time has start-up in it"""
    idle = partial(on_elements, [b""] * STORED, lambda: beam.Map(len))
    report("Beam alone: a Map that does nothing", race({0: idle})[0] / STORED * 1e6, unit="us")
    for make, items, rival, union in KINDS:
        inputs = [items(seed) for seed in range(DIFFERENT)]
        ours = [stored_by_us(make, some) for some in inputs] * (STORED // DIFFERENT)
        works = {"ours": partial(on_elements, ours, bs.MergeSketches.Globally)}
        work = f"{type(make()).__name__} ({len(ours[0]):,} bytes)"
        if not rival:
            report(f"{work}: no rival", race(works)["ours"] / STORED * 1e6, unit="us")
            continue
        theirs = [stored_by_them(rival, some) for some in inputs] * (STORED // DIFFERENT)
        costs = race({**works, "rival": partial(merge_theirs, rival, union, theirs)})
        work += f": time over {rival.func.__name__} ({len(theirs[0]):,})"
        slower(work, costs["ours"], costs["rival"], "<= 1", STORED)
