"""Counters, membership and stored size, against other libraries."""

import apache_beam as beam
import datasketches
import numpy as np
import pyarrow as pa
import rbloom

import beam_sketches as bs
from tests.running import local_pipeline, source
from tools.benchmarks import data
from tools.benchmarks.harness import apart, group, report
from tools.benchmarks.updates import COUNT, duel, each


@group
def counters():
    """CountMin against datasketches, and BloomFilter against rbloom"""
    urls = data.zipf_urls(COUNT)
    listed = urls.to_pylist()
    duel(
        "CountMin.update, Zipf Arrow strings",
        lambda: bs.CountMin().update(urls),
        lambda: each(datasketches.count_min_sketch(5, 2719).update, listed),
        ">= 5",
    )
    ints, names = (
        np.random.default_rng(0).integers(2**62, size=COUNT),
        data.user_names(COUNT).to_pylist(),
    )
    # rbloom gets a ready-made list, and uses the hashes that Python has cached in each str.
    for label, items, theirs, target in [
        ("int64 array", ints, ints.tolist(), ">= 1.5"),
        ("list of str", names, names, ">= 1"),
    ]:
        ours, rival = bs.BloomFilter(COUNT), rbloom.Bloom(COUNT, 0.01)
        duel(
            f"BloomFilter.update, {label}",
            lambda xs=items: bs.BloomFilter(COUNT).update(xs),
            lambda xs=theirs: rbloom.Bloom(COUNT, 0.01).update(xs),
            target,
        )
        ours.update(items[::2])
        rival.update(theirs[::2])
        duel(
            f"BloomFilter.contains, {label}, half of them members",
            lambda xs=items, f=ours: f.contains(xs),
            lambda xs=theirs, f=rival: each(f.__contains__, xs),
            target,
        )


def _ours(kind, halves):
    merged = kind(10)
    for half in halves:
        part = kind(10)
        part.update(half)
        merged.merge(part)
    return merged.estimate(), merged.to_bytes()


def _theirs(make, union, result, halves):
    for half in halves:
        part = make()
        each(part.update, half.tolist())
        union.update(part)
    merged = result(union)
    store = getattr(merged, "serialize_compact", None) or merged.serialize
    return merged.get_estimate(), store()


@group
def stored_size():
    """stored bits times relative variance, merged; 1,024 cells, 1,000 trials of 30,000 items"""
    ds = datasketches
    contenders = {
        "FlajoletMartin": (lambda h: _ours(bs.FlajoletMartin, h), "<= 2.4"),
        "datasketches CPC": (
            lambda h: _theirs(
                lambda: ds.cpc_sketch(10), ds.cpc_union(10), lambda u: u.get_result(), h
            ),
            None,
        ),
        "HyperLogLog": (lambda h: _ours(bs.HyperLogLog, h), "<= 4.0"),
        "datasketches HLL_4": (
            lambda h: _theirs(
                lambda: ds.hll_sketch(10), ds.hll_union(10), lambda u: u.get_result(ds.HLL_4), h
            ),
            None,
        ),
    }
    # Each item comes twice. Our estimates never pass the number of rows, so with no repeats they
    # could only be too low, and would seem twice as good.
    items = np.arange(30_000).repeat(2)
    for name, (build, target) in contenders.items():
        found = [build(np.split(items + (trial << 32), 2)) for trial in range(1000)]
        variance = np.mean([(estimate / 30_000 - 1) ** 2 for estimate, _ in found])
        size = np.mean([len(stored) for _, stored in found])
        report(
            name, 8 * size * variance, target, f"{size:.0f} bytes, error {variance**0.5:.2%}", ""
        )


def _counters(pipeline):
    return {c.key.metric.name: c.committed for c in pipeline.run().metrics().query()["counters"]}


def hundred_million_members():
    def block(start):
        return pa.table({"id": np.arange(start, start + 10**6)})

    p = local_pipeline()
    members, events = (
        p | name >> beam.Create(range(0, 10**8, 10**6)) | f"{name}s" >> beam.Map(block)
        for name in "me"
    )
    _ = events | bs.FilterByMembership(members, key="id", capacity=10**8, member_column="id")
    assert _counters(p) == {"membership_checked": 10**8, "membership_kept": 10**8}


@group
def filtering():
    """what BloomJoin shuffles, and a filter of 100M members; one run each"""
    for how in "inner", "anti":
        p = local_pipeline()
        large, small = (
            source(p, range(size), str(size)) | f"Pair {size}" >> beam.Map(lambda i: (i, i))
            for size in (10**6, 10**4)
        )
        _ = large | bs.BloomJoin(small, how=how)
        shuffled = _counters(p)["membership_kept"] / 10**4
        report(f"{how} BloomJoin: large side shuffled when 1% matches", shuffled, "<= 3", unit="%")
    seconds, peak = apart(hundred_million_members)
    report(
        "FilterByMembership keeps all of 100M members in", seconds, None, f"peak {peak:.0f} MB", "s"
    )
