"""Itemsets and rules for each key, as rows and as tables."""

import datetime as dt

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_sketches as bs
from beam_sketches.itemsets import baskets as batching
from beam_sketches.itemsets import by_key, top
from beam_sketches.itemsets.in_memory import InMemory, KeyedBaskets
from tests.itemsets.cases import (
    OPTIONS,
    brute_force,
    counted,
    expected_with,
    random_cases,
)
from tests.running import run, run_all, source, through

KEYS = [None, "north", (1, "a"), dt.date(2024, 1, 1), 2.5]
SHOPS = {
    shop: [np.flatnonzero(row).tolist() for row in np.random.default_rng(n).random((n, 6)) < 0.6]
    for shop, n in [("large", 60), ("small", 5), ("tiny", 1)]
}
PAIRS = [(shop, basket) for shop, baskets in SHOPS.items() for basket in baskets]
TABLE = pa.table({"shop": [k for k, _ in PAIRS], "year": [1] * 66, "cart": [b for _, b in PAIRS]})


@pytest.fixture(autouse=True)
def _some_keys_are_heavy(monkeypatch):
    monkeypatch.setattr(by_key, "PARTITION_WEIGHT", 60)
    monkeypatch.setattr(batching, "BATCH", 50)
    monkeypatch.setattr(top, "SAMPLE_ITEMS", 40)


@pytest.mark.lengthy
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_search_in_memory_agrees_with_brute_force(options, backend):
    settings = bs.FrequentItemsets(**options)._settings
    for baskets in random_cases(40):
        parts = [KeyedBaskets.of_one_key(raw) for raw in batching.encode(baskets)]
        found = [
            (tuple(block.items[code] for code in codes), count)
            for block in InMemory(parts, settings).mine()
            for codes, count in zip(
                np.split(block.sets.members.codes, block.sets.members.offsets[1:-1]),
                block.sets.counts,
                strict=True,
            )
        ]
        assert sorted(found) == sorted(expected_with(options, baskets).items())


@pytest.mark.lengthy
@pytest.mark.parametrize("options", [OPTIONS[n] for n in (1, 3, 6, 9, 10)], ids=str)
def test_each_key_agrees_with_brute_force(options):
    cases = dict(zip([*KEYS, *range(100)], random_cases(30), strict=False))
    pairs = [(key, basket) for key, baskets in cases.items() for basket in baskets]
    np.random.default_rng(0).shuffle(pairs)
    found = through(pairs, bs.FrequentItemsets.PerKey(**options))
    assert {key for key, _ in found} <= cases.keys()
    for key, baskets in cases.items():
        own = [itemset for each, itemset in found if each == key]
        assert counted(own) == expected_with(options, baskets)
        assert all(each.support == each.count / len(baskets) for each in own)


def as_rows(tables, row_class, keys=()):
    rows = [row for table in tables for row in table.to_pylist()]
    return sorted(
        (
            *(row[name] for name in keys),
            tuple(tuple(v) if isinstance(v, list) else v for v in map(row.get, row_class._fields)),
        )
        for row in rows
    )


@pytest.mark.lengthy
def test_rules_follow_by_key_as_rows_and_tables():
    rules = bs.AssociationRules(0.6, min_lift=1)

    def build(p):
        mined = bs.FrequentItemsets.PerKey(0.2, key=["shop", "year"], column="cart")
        tables = source(p, [TABLE], "Table") | mined.as_tables()
        pairs = source(p, PAIRS, "Pairs") | "Of pairs" >> bs.FrequentItemsets.PerKey(0.2)
        return {
            "sets": tables,
            "tables": tables | rules.as_tables(),
            "rows": pairs | "Rows" >> rules,
            "chosen": pairs | "Chosen" >> bs.AssociationRules(0.6, 1, consequent=[0, 3, "absent"]),
        }

    found = run_all(build)
    alone = [
        (shop, rule)
        for shop, baskets in SHOPS.items()
        for rule in through(baskets, bs.FrequentItemsets(0.2) | rules)
    ]
    assert sorted(found["rows"]) == as_rows(found["tables"], bs.Rule, ["shop"]) == sorted(alone)
    chosen = [(shop, rule) for shop, rule in alone if set(rule.consequent) <= {0, 3}]
    assert sorted(found["chosen"]) == sorted(chosen) and 0 < len(chosen) < len(alone)
    assert found["sets"][0].column_names == ["shop", "year", *bs.Itemset._fields]
    assert {(shop, *row[:2]) for shop, row in as_rows(found["sets"], bs.Itemset, ["shop"])} == {
        (shop, *each)
        for shop, baskets in SHOPS.items()
        for each in brute_force(baskets, len(baskets) / 5).items()
    }


@pytest.mark.lengthy
def test_rule_making_has_a_budget(caplog, monkeypatch):
    def rules(size, **options):
        made = bs.FrequentItemsets(1.0).as_tables() | bs.AssociationRules(1, **options).as_tables()
        return sum(map(len, through([list(range(size))], made)))

    assert rules(6, budget=602) == 3**6 - 2**7 + 1 == 602
    with pytest.raises(Exception, match=r"too many rules.* budget is 601\. .* name a consequent"):
        rules(6, budget=601)
    assert rules(12, consequent=0, budget=2047) == 2047
    assert "may make" not in caplog.text
    monkeypatch.setattr("beam_sketches.itemsets.rules._WORRYING_RULES", 600)
    assert rules(6) == 602 and "may make up to 728 rules" in caplog.text


@pytest.mark.lengthy
@pytest.mark.parametrize("keyed", [False, True])
def test_every_output_is_written_to_parquet(tmp_path, keyed):
    words = [(shop, [f"item {n}" for n in basket]) for shop, basket in PAIRS]
    mine = (bs.FrequentItemsets.PerKey if keyed else bs.FrequentItemsets)(0.3)
    derive = bs.AssociationRules(0.5)

    def build(p):
        baskets = source(p, words if keyed else [basket for _, basket in words])
        outputs = {"sets": baskets | mine, "set tables": baskets | "Tables" >> mine.as_tables()}
        outputs["rules"] = outputs["sets"] | derive
        outputs["rule tables"] = outputs["set tables"] | "Rule tables" >> derive.as_tables()
        for name, output in outputs.items():
            sink = beam.io.WriteToParquetBatched if name == "set tables" else beam.io.WriteToParquet
            _ = output | f"Write {name}" >> sink(str(tmp_path / name / "part"), None)
        return {name: outputs[name] for name in ("sets", "rules")}

    found = run_all(build)
    for name, row_class in ("set", bs.Itemset), ("rule", bs.Rule):
        expected = sorted(row if keyed else (row,) for row in found[f"{name}s"])
        for folder in f"{name}s", f"{name} tables":
            written = as_rows([pq.read_table(tmp_path / folder)], row_class, ["key"] * keyed)
            assert written == expected != []


def test_no_itemsets_are_an_empty_file(tmp_path):
    write = beam.io.WriteToParquet(str(tmp_path / "part"))
    [path] = run(lambda p: source(p, [[1], [2]]) | bs.FrequentItemsets(1.0) | write)
    assert pq.read_table(path).shape == (0, 3)


def test_items_that_no_column_can_hold_are_refused():
    for basket in [1, "x"], ["x", b"y"]:
        with pytest.raises(Exception, match="do not fit one column"):
            through([basket], bs.FrequentItemsets(1.0).as_tables())


def test_tables_keep_nanoseconds():
    times = pa.array([[1, 1001]], pa.list_(pa.timestamp("ns")))
    [table] = through([times], bs.FrequentItemsets(1.0, min_size=2, batched=True).as_tables())
    assert table["items"].combine_chunks() == times
