import apache_beam as beam
import pytest

import beam_sketches as bs
from beam_sketches.io.text import blocks
from beam_sketches.itemsets import top
from tests.running import TWO_PROCESSES, run_all

# File: support, least count, all, closed, maximal, longest.
TABLE = {
    "groceries.csv": (0.001, 10, 13_492, 13_464, 7_794, 6),
    "retail.dat": (0.001, 89, 7_589, 7_572, 3_452, 5),
    "T10I4D100K.dat": (0.001, 100, 27_532, 26_806, 4_054, 10),
    "mushroom.dat": (0.2, 1_625, 53_583, 1_197, 158, 15),
    "chess.dat": (0.7, 2_238, 48_731, 23_892, 891, 13),
    "BreadBasket_DMS.csv": (0.01, 96, 63, 63, 42, 3),
}
# File, least count and kind: the number of sets.
DENSE = {
    ("mushroom.dat", 82, "closed"): 51_640,
    ("mushroom.dat", 407, "maximal"): 1_442,
    ("chess.dat", 959, "maximal"): 134_624,
    ("chess.dat", 1598, "closed"): 369_450,
    ("chess.dat", 1598, "all"): 1_272_932,
}


def mine(path, flags=()):
    columns = {"basket": "Transaction", "item": "Item"} if "Bread" in path.name else {}

    def build(p):
        baskets = p | bs.ReadBaskets(path, batched=True, **columns)
        return {
            kind: baskets
            | kind >> bs.FrequentItemsets(TABLE[path.name][0], kind=kind, batched=True)
            | f"plain {kind}" >> beam.Map(tuple)
            | f"gather {kind}" >> beam.combiners.ToList()
            for kind in ("all", "closed", "maximal")
        }

    return {kind: sorted(found) for kind, [found] in run_all(build, flags).items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE)
def test_published_counts_on_one_worker_and_two(data, name, monkeypatch):
    path, (_, least, *sizes, longest) = data / "baskets" / name, TABLE[name]
    found = mine(path)
    assert [len(each) for each in found.values()] == sizes
    assert min(count for _, count, _ in found["all"]) >= least
    assert max(len(items) for items, _, _ in found["all"]) == longest
    monkeypatch.setattr(blocks, "PART_BYTES", path.stat().st_size // 3)  # so that both get some
    assert mine(path, TWO_PROCESSES) == found


@pytest.mark.lengthy
def test_the_memory_savers_change_nothing(data):
    def build(p):
        baskets = p | bs.ReadBaskets(data / "baskets/retail.dat", batched=True)
        frugal = bs.FrequentItemsets(0.001, batched=True, first_pass="misra_gries", max_pairs=10**6)
        return {"": baskets | frugal | beam.combiners.Count.Globally()}

    assert run_all(build) == {"": [7_589]}


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), TWO_PROCESSES], ids=["one worker", "two processes"])
def test_dense_files_fit_the_default_budget(data, flags, monkeypatch):
    monkeypatch.setattr(blocks, "PART_BYTES", 150_000)

    def build(p):
        return {
            case: p
            | f"Read {case}" >> bs.ReadBaskets(data / "baskets" / case[0], batched=True)
            | f"{case}"
            >> bs.FrequentItemsets(None, case[1], kind=case[2], batched=True).as_tables()
            | f"Count {case}" >> beam.Map(len)
            for case in DENSE
        }

    assert {case: sum(sizes) for case, sizes in run_all(build, flags).items()} == DENSE


@pytest.mark.slow
@pytest.mark.parametrize("name", ["retail.dat", "chess.dat"])
def test_the_top_sets_need_no_support(data, name, monkeypatch):
    monkeypatch.setattr(top, "SAMPLE_ITEMS", 50_000)

    def build(p):
        baskets = p | bs.ReadBaskets(data / "baskets" / name, batched=True)
        return {
            "top": baskets | "Top" >> bs.FrequentItemsets(top=100, min_size=2, batched=True),
            "all": baskets | bs.FrequentItemsets(TABLE[name][0], min_size=2, batched=True),
        }

    found = run_all(build)
    last = sorted(each.count for each in found["all"])[-100]
    assert sorted(found["top"]) == sorted(each for each in found["all"] if each.count >= last)
