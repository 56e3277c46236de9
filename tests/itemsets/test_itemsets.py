import math
import re
from fractions import Fraction
from itertools import combinations

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import window

import beam_sketches as bs
from beam_sketches.itemsets import baskets as batching
from beam_sketches.itemsets import top
from tests.itemsets.cases import (
    OPTIONS,
    brute_force,
    counted,
    expected_with,
    random_cases,
)
from tests.running import local_pipeline, run, run_all, source, through, with_window


def digits(text):
    return [list(map(int, word)) for word in text.split()]


def in_windows(p, cases):
    """Each list of baskets in a window of its own, so that one pipeline tries many."""
    stamped = [window.TimestampedValue(b, time) for time, case in enumerate(cases) for b in case]
    return source(p, stamped) | beam.WindowInto(window.FixedWindows(1))


def by_window(results, count):
    return [[each for (start, _), each in results if start == time] for time in range(count)]


@pytest.mark.lengthy
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_agrees_with_brute_force(options, monkeypatch):
    monkeypatch.setattr(batching, "BATCH", 70)
    monkeypatch.setattr(top, "SAMPLE_ITEMS", 40)
    cases = random_cases(20)
    results = run(
        lambda p: in_windows(p, cases) | bs.FrequentItemsets(**options) | beam.Map(with_window)
    )
    for baskets, found in zip(cases, by_window(results, len(cases)), strict=True):
        assert counted(found) == expected_with(options, baskets)
        assert all(each.support == each.count / len(baskets) for each in found)


@pytest.mark.lengthy
@pytest.mark.parametrize("options", [{}, {"max_pairs": 3}], ids=str)
def test_the_counts_of_several_bundles_add_up(options):
    rows = np.random.default_rng(0).random((60, 6)) < 0.6
    baskets = [np.flatnonzero(row).tolist() for row in rows]
    found = run(
        lambda p: p | beam.Create(baskets) | bs.FrequentItemsets(0.1, **options),
        ["--direct_num_workers=3"],
    )
    assert counted(found) == brute_force(baskets, 6)
    assert all(each.support == each.count / 60 for each in found)


@pytest.mark.lengthy
def test_rules_agree_with_brute_force(backend):
    baskets = [
        np.flatnonzero(row).tolist() for row in np.random.default_rng(0).random((40, 7)) < 0.7
    ]
    counts = brute_force(baskets, 6)
    expected = {}
    for items, count in counts.items():
        for left in (s for size in range(1, len(items)) for s in combinations(items, size)):
            right = tuple(item for item in items if item not in left)
            confidence, base = Fraction(count, counts[left]), Fraction(counts[right], 40)
            if confidence >= Fraction(3, 5) and confidence >= base:
                conviction = (1 - base) / (1 - confidence) if confidence < 1 else math.inf
                leverage = Fraction(count, 40) - base * counts[left] / 40
                measures = count, count / 40, confidence, confidence / base, leverage, conviction
                expected[left, right] = tuple(map(float, measures))
    rules = through(
        baskets, bs.FrequentItemsets(min_count=6) | bs.AssociationRules(0.6, min_lift=1)
    )
    assert {rule[:2]: rule[2:] for rule in rules} == expected and len(rules) == len(expected)
    assert any(len(rule.consequent) > 1 for rule in rules) and 0.6 in [r.confidence for r in rules]


@pytest.mark.lengthy
def test_textbook_examples():
    def build(p):
        first = source(p, digits("12345 2679 1356 269 78 126 0356 024 24 679 369 678"))
        itemsets = first | bs.FrequentItemsets(1 / 3)
        second = source(p, digits("1267 1256 2346 167 26"), "second")
        return {
            "itemsets": itemsets,
            "rules": itemsets | bs.AssociationRules(1),
            "all": second | "all" >> bs.FrequentItemsets(0.4),
            "maximal": second | "maximal" >> bs.FrequentItemsets(0.4, kind="maximal"),
        }

    found = run_all(build)
    assert counted(found["itemsets"]) == {(2,): 6, (3,): 4, (6,): 8, (7,): 4, (9,): 4, (6, 9): 4}
    assert [(*rule[:2], rule.confidence) for rule in found["rules"]] == [((9,), (6,), 1)]
    assert len(found["all"]) == 11 and set(counted(found["maximal"])) == {(1, 2, 6), (1, 6, 7)}


@pytest.mark.lengthy
def test_edge_cases():
    cases = [
        [["A", "B"]] * 7 + [["C"]] * 18,
        [["a", "a", "b", None, float("nan")], {"a"}, []],
        [[1, "x"], ("x", 1.0), np.array([1])],
        [[i] for i in range(9)],
    ]

    def build(p):
        itemsets = in_windows(p, cases) | bs.FrequentItemsets(0.28)
        rules = itemsets | bs.AssociationRules(0)
        return {
            n: c | n >> beam.Map(with_window) for n, c in [("sets", itemsets), ("rules", rules)]
        }

    found = run_all(build)
    edge, repeats, mixed, none = by_window(found["sets"], 4)
    assert counted(edge)["A", "B"] == 7 and counted(mixed)[1, "x"] == 2
    assert sorted(repeats) == [(("a",), 2, 2 / 3), (("a", "b"), 1, 1 / 3), (("b",), 1, 1 / 3)]
    assert none == by_window(found["rules"], 4)[3] == []
    assert through([], bs.FrequentItemsets(0.5) | bs.AssociationRules(0.5)) == []


def test_tables_and_batches():
    lists = [["a", "b"], None, ["b", None]]
    elements = [pa.table({"cart": lists}), {"cart": ["b"]}]
    assert counted(through(elements, bs.FrequentItemsets(0.5, column="cart"))) == {("b",): 3}
    batches = [pa.array(lists), [["b"]]]
    assert through(batches, bs.FrequentItemsets(0.5, batched=True)) == [(("b",), 3, 0.75)]


@pytest.mark.lengthy
def test_a_blow_up_is_stopped():
    assert len(through([list(range(28))], bs.FrequentItemsets(0.5, max_size=2))) == 406
    with pytest.raises(Exception, match=r"at level \d+ .* 2,000,001 .* 2,000,000.* max_size"):
        through([list(range(28))], bs.FrequentItemsets(0.5))
    with pytest.raises(Exception, match="at level 3 there are at least 1,001"):
        through([list(range(28))], bs.FrequentItemsets(0.5, budget=1000))


@pytest.mark.lengthy
@pytest.mark.parametrize("budget", [100, 500, 1500])
def test_an_errors_advice_leads_to_an_answer(budget):
    with pytest.raises(Exception, match="too many itemsets") as raised:
        through([list(range(16))], bs.FrequentItemsets(0.5, budget=budget))
    size = int(re.search(r"max_size to (\d+)", str(raised.value))[1])
    found = through([list(range(16))], bs.FrequentItemsets(0.5, max_size=size, budget=budget))
    assert len(found) == sum(math.comb(16, k + 1) for k in range(size))


def test_a_condensed_kind_is_not_advised_a_max_size():
    with pytest.raises(Exception, match="min_count, or raise budget"):
        through([list(range(16))], bs.FrequentItemsets(0.5, kind="maximal", budget=100))


@pytest.mark.lengthy
@pytest.mark.parametrize("kind", ["closed", "maximal"])
def test_one_long_basket_is_one_set(kind):
    basket = tuple(range(200))
    assert through([basket], bs.FrequentItemsets(0.5, kind=kind)) == [(basket, 1, 1)]


def test_keyed_baskets_are_warned_of(caplog):
    through([((1, 2), (3, 4)), ((1, 2), (5, 6))], bs.FrequentItemsets(0.5))
    assert "PerKey" not in caplog.text
    through([("north", ("tea", "jam")), ("south", ("tea",))], bs.FrequentItemsets(0.5))
    assert "use FrequentItemsets.PerKey" in caplog.text


def test_mistakes_are_explained():
    with pytest.raises(Exception, match=r"a basket must be a list.*not str"):
        through(["milk"], bs.FrequentItemsets(0.5))
    with pytest.raises(Exception, match=r"kind='all'.*\(1, 2\) is there"):
        through([bs.Itemset((1, 2), 1, 0.5)], bs.AssociationRules(0.5))
    closed = source(local_pipeline(), []) | bs.FrequentItemsets(0.5, kind="closed")
    for mistake, message in [
        (lambda: bs.FrequentItemsets(min_support=5), "use min_count"),
        (lambda: bs.FrequentItemsets(), "one of"),
        (lambda: bs.FrequentItemsets(0.5, kind="open"), "'closed'"),
        (lambda: bs.FrequentItemsets(top=5, kind="maximal"), "depends on min_support"),
        (lambda: bs.FrequentItemsets(0.5, min_size=3, max_size=2), "min_size"),
        (lambda: bs.AssociationRules(0.5, consequent=[]), "an item or a list"),
        (lambda: closed | bs.AssociationRules(0.5), "kind='closed'"),
        (lambda: local_pipeline() | Stream() | bs.FrequentItemsets(0.5), "bounded"),
    ]:
        with pytest.raises(ValueError, match=message):
            mistake()
