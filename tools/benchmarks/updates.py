"""The sketches by themselves, against other libraries."""

from collections import deque

import datasketches
import numpy as np

import beam_sketches as bs
from tools.benchmarks import data
from tools.benchmarks.harness import faster, group, race, report

COUNT = 2_000_000


def each(call, items):
    """The quickest way to drive a library that takes one item a call: no Python loop."""
    deque(map(call, items), maxlen=0)


def duel(work, ours, rival, target):
    costs = race({"ours": ours, "rival": rival})
    faster(work, costs["ours"], costs["rival"], target, COUNT)


def worst_rank_error(quantiles, values):
    shares = np.linspace(0.005, 0.995, 199).tolist()
    return np.abs(np.searchsorted(values, quantiles(shares)) / len(values) - shares).max()


@group
def updates():
    """one sketch against datasketches, which is given ready-made Python lists"""
    random = np.random.default_rng(0)
    ints, names = random.integers(2**62, size=COUNT), data.user_names(COUNT)
    listed_ints, listed_names = ints.tolist(), names.to_pylist()
    for label, items, listed, target in [
        ("int64 array", ints, listed_ints, ">= 10"),
        ("Arrow strings", names, listed_names, ">= 8"),
        ("list of str", listed_names, listed_names, ">= 3"),
    ]:
        duel(
            f"HyperLogLog.update, {label}",
            lambda items=items: bs.HyperLogLog().update(items),
            lambda xs=listed: each(datasketches.hll_sketch(14, datasketches.HLL_8).update, xs),
            target,
        )

    floats = random.lognormal(size=COUNT)
    duel(
        "KLL.update, float64 array",
        lambda: bs.KLL().update(floats),
        lambda: datasketches.kll_doubles_sketch(200).update(floats),
        ">= 2",
    )
    errors, in_order = np.zeros(2), np.sort(floats)
    for _ in range(20):
        ours, rival = bs.KLL(), datasketches.kll_doubles_sketch(200)
        ours.update(floats)
        rival.update(floats)
        errors += [
            worst_rank_error(q, in_order) / 20 for q in (ours.quantiles, rival.get_quantiles)
        ]
    detail = f"{errors[0]:.2%} against {errors[1]:.2%}"
    report("  its worst rank error, mean of 20", errors[0] / errors[1], "<= 1", detail)

    urls = data.zipf_urls(COUNT)
    listed_urls = urls.to_pylist()
    duel(
        "MisraGries.update, Zipf Arrow strings",
        lambda: bs.MisraGries(1536).update(urls),  # as many counters as the rival has
        lambda: each(datasketches.frequent_strings_sketch(11).update, listed_urls),
        ">= 3",
    )


@group
def tails_and_sets():
    """DDSketch and Theta against datasketches"""
    random = np.random.default_rng(0)
    floats, ints = random.lognormal(0, 2, COUNT), random.integers(2**62, size=COUNT)
    exact, ours = np.quantile(floats, 0.9999, method="inverted_cdf"), bs.DDSketch()
    ours.update(floats)
    size = f"{len(ours.to_bytes()):,} bytes"
    report("DDSketch: p99.99 error", 100 * abs(ours.quantile(0.9999) / exact - 1), None, size, "%")
    singles = floats.astype(np.float32)  # the only kind that REQ takes
    for name, make, values in [
        ("t-digest", datasketches.tdigest_double, floats),
        ("REQ", datasketches.req_floats_sketch, singles),
    ]:
        duel(
            f"DDSketch.update, float64 array, against {name}",
            lambda: bs.DDSketch().update(floats),
            lambda make=make, values=values: make().update(values),
            ">= 2",
        )
        rival = make()
        rival.update(values)
        error, size = abs(rival.get_quantile(0.9999) / exact - 1), len(rival.serialize())
        report(f"  {name}: p99.99 error", 100 * error, None, f"{size:,} bytes", "%")
    names = data.user_names(COUNT)
    for label, items, listed in [
        ("int64 array", ints, ints.tolist()),
        ("Arrow strings", names, names.to_pylist()),
    ]:
        duel(
            f"Theta.update, {label}",
            lambda items=items: bs.Theta().update(items),
            lambda listed=listed: each(datasketches.update_theta_sketch(14).update, listed),
            ">= 8",
        )
