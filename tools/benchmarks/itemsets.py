"""FrequentItemsets from file to result, against single-machine miners."""

import math
import multiprocessing
import warnings
from functools import partial
from pathlib import Path

import apache_beam as beam

from beam_sketches import FrequentItemsets, ReadBaskets
from tests.running import DATA, TWO_PROCESSES, local_pipeline
from tools.benchmarks.harness import cached, faster, group, race, race_apart, report, slower

SUPPORTS = {"retail": 0.001, "T10I4D100K": 0.001, "chess": 0.7, "mushroom": 0.2}
DENSE = [  # file, least count and kind
    ("mushroom.dat", 82, "closed"),
    ("mushroom.dat", 407, "maximal"),
    ("chess.dat", 959, "maximal"),
    ("chess.dat", 1598, "closed"),
    ("chess.dat", 1598, "all"),
]
PYFIM = "fpgrowth", "eclat", "apriori"


def ours(path, support, flags=()):
    with local_pipeline(flags) as p:
        baskets = p | ReadBaskets(path, batched=True)
        _ = baskets | FrequentItemsets(support, batched=True) | beam.Map(id)


def read(path):
    with open(path) as lines:
        return [line.split() for line in lines]


def with_efficient_apriori(path, support):
    from efficient_apriori import itemsets_from_transactions

    itemsets_from_transactions(read(path), support, max_length=99)


def with_mlxtend(path, support):
    """FP-Growth on a sparse frame, its quickest way here."""
    import pandas as pd
    from mlxtend.frequent_patterns import fpgrowth
    from mlxtend.preprocessing import TransactionEncoder

    matrix = TransactionEncoder().fit_transform(read(path), sparse=True)
    common = matrix[
        :, support * matrix.shape[0] <= matrix.sum(axis=0).A1
    ]  # it would make all dense
    with warnings.catch_warnings(action="ignore"):
        fpgrowth(pd.DataFrame(common.toarray()), support)


def as_tables(path, least, kind="all"):
    with local_pipeline() as p:
        mine = FrequentItemsets(min_count=least, kind=kind, batched=True)
        _ = p | ReadBaskets(path, batched=True) | mine.as_tables() | beam.Map(len)


def with_pyfim(miner, path, least, kind="all"):
    import fim

    target = {"all": "s", "closed": "c", "maximal": "m"}[kind]
    getattr(fim, miner)(read(path), target=target, supp=-least)


def finishes(seconds, *arguments):
    """Some of PyFIM's miners take many minutes on dense data, so each is first tried apart."""
    process = multiprocessing.get_context("fork").Process(target=with_pyfim, args=arguments)
    process.start()
    process.join(seconds)
    process.kill()
    process.join()
    return process.exitcode == 0


def against_pyfim(path, least, kind, patience):
    """Our seconds less those for one basket, and the name and seconds of the quickest miner."""
    miners = [each for each in PYFIM if finishes(patience, each, path, least, kind)]
    works = {miner: partial(with_pyfim, miner, path, least, kind) for miner in miners}
    works["ours"] = partial(as_tables, path, least, kind)
    works["start"] = partial(as_tables, cached("one.dat", one_basket), 1, kind)
    costs = race(works, rounds=3)
    quickest = min(miners, key=costs.get)
    return costs["ours"] - costs["start"], quickest, costs[quickest]


def twenty_times(name):
    content = (DATA / f"baskets/{name}.dat").read_bytes()
    return cached(f"{name}-20.dat", lambda path: Path(path).write_bytes(content * 20))


def one_basket(path):
    path.write_text("1 2 3\n")


@group
def itemsets():
    """the public basket files, in ../shared/data"""
    if not DATA.is_dir():
        return print("skipped: the data is absent")
    import efficient_apriori, mlxtend.frequent_patterns  # noqa: E401, F401, I001  not to be timed

    for name, support in SUPPORTS.items():
        miners = {"ours": ours, "efficient-apriori": with_efficient_apriori}
        if support < 0.1:
            miners["mlxtend"] = with_mlxtend
        path = str(DATA / f"baskets/{name}.dat")
        costs = race(
            {label: partial(miner, path, support) for label, miner in miners.items()}, rounds=1
        )
        mine = costs.pop("ours")
        rival = min(costs, key=costs.get)
        faster(f"{name}: {rival}", mine, costs[rival], ">= 5")


@group
def dense_itemsets():
    """file to tables, less the time for one basket: our time over that of PyFIM's quickest"""
    if not DATA.is_dir():
        return print("skipped: the data is absent")
    for name, least, kind in DENSE:
        seconds, miner, rival = against_pyfim(str(DATA / "baskets" / name), least, kind, 5)
        target = f"<= {max(2, 1 / rival):.3g}"  # or a second, if that is more
        slower(f"{name}, {least}, {kind}: {miner}", seconds, rival, target)


@group
def large_itemsets():
    """the same files, repeated 20 times"""
    if not DATA.is_dir():
        return print("skipped: the data is absent")
    path = twenty_times("retail")
    least = math.ceil(0.001 * len(read(path)))
    seconds, miner, rival = against_pyfim(path, least, "all", 60)
    slower(f"retail, less the time for one basket: over PyFIM's {miner}", seconds, rival, "<= 0.4")
    calls = {"ours": (as_tables, path, least), "PyFIM": (with_pyfim, miner, path, least)}
    (_, peak), (_, rival_peak) = race_apart(calls, 1).values()
    detail = f"{peak:.0f} MB against {rival_peak:.0f} MB"
    report("retail: peak memory over PyFIM's", peak / rival_peak, "<= 1", detail)
    paths = {"all": twenty_times("T10I4D100K"), "start": cached("one.dat", one_basket)}
    sides = {"one": (), "two": TWO_PROCESSES}
    costs = race(
        {
            (side, size): partial(ours, path, 0.001, flags)
            for side, flags in sides.items()
            for size, path in paths.items()
        },
        rounds=3,
    )
    one, two = (costs[side, "all"] for side in sides)
    faster("T10I4D100K: two processes against one", two, one, ">= 1.4")
    one, two = (costs[side, "all"] - costs[side, "start"] for side in sides)
    faster("  each less its time for one basket", two, one)
