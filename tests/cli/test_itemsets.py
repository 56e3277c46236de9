import csv
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_sketches as bs
from tests.running import run


def test_groceries(cli, data):
    found = cli(
        "itemsets", data / "baskets/groceries.csv", "--min-confidence", "0.5", "--json"
    ).json
    assert (found["baskets"], len(found["itemsets"]), len(found["rules"])) == (9835, 333, 15)
    best = found["rules"][0]
    assert (best["antecedent"], best["consequent"]) == (
        ["citrus fruit", "root vegetables"],
        ["other vegetables"],
    )
    assert best["lift"] == pytest.approx(3.03, abs=0.005)


def test_one_item_a_row(cli, data):
    path = data / "baskets/BreadBasket_DMS.csv"
    out = cli("itemsets", path, "--basket", "transaction", "--item", "item", "--top", "3").out
    assert "9,531 baskets" in out and "63 itemsets" in out and "Coffee" in out


@pytest.mark.lengthy
def test_csv_has_no_formulas_and_json_no_bare_infinity(cli, write):
    path = write("=1+1,@x\n-2,a;+b\n")
    rows = list(
        csv.DictReader(cli("itemsets", path, "--min-confidence", "1", "--csv").out.splitlines())
    )
    assert {row["antecedent"] for row in rows} == {"'=1+1", "'@x", "'-2", "a;'+b"}
    assert (
        cli("itemsets", path, "--min-lift", "1", "--json").json["rules"][0]["conviction"]
        == "Infinity"
    )


ORDERS = [("north", 1, "ab"), ("north", 2, "abc"), ("south", 1, "bc"), (None, 1, "xy")]


@pytest.mark.lengthy
@pytest.mark.parametrize("name", ["long.csv", "lists.jsonl", "lists.parquet"])
def test_the_top_pairs_of_each_store(cli, write, tmp_path, name):
    records = [{"store": store, "cart": list(items)} for store, _, items in ORDERS]
    lines = (f"{store or ''},{order},{item}\n" for store, order, items in ORDERS for item in items)
    write("store,order,item\n" + "".join(lines), "long.csv")
    write("".join(json.dumps(record) + "\n" for record in records), "lists.jsonl")
    pq.write_table(pa.Table.from_pylist(records), tmp_path / "lists.parquet")
    columns = {"basket": "order", "item": "item"} if name == "long.csv" else {}
    flags = [f"--{flag}={column}" for flag, column in columns.items()]
    command = ["itemsets", tmp_path / name, *flags, "--by=store", "--top=1", "--min-size=2"]
    found = cli(*command, "--json", "--html", tmp_path / "page.html").json
    assert [
        (*each["key"], "".join(each["items"]), each["support"]) for each in found["itemsets"]
    ] == [
        (None, "xy", 1),
        ("north", "ab", 1),
        ("south", "bc", 1),
    ]
    assert "<td>south</td>" in (tmp_path / "page.html").read_text()
    pairs = run(lambda p: p | bs.ReadBaskets(tmp_path / name, key="store", **columns))
    assert {(store, "".join(items)) for store, items in pairs} == {(s, i) for s, _, i in ORDERS}
    if name == "long.csv":
        assert "south" in cli(*command).out and 'south,"b, c"' in cli(*command, "--csv").out


@pytest.mark.lengthy
def test_top_limits_the_search_only_when_asked_or_needed(cli, write):
    path = write("a b\n" * 150 + "a\nc\n", "baskets.dat")
    everything = cli("itemsets", path, "--top=1", "--json")
    assert len(everything.json["itemsets"]) == 3 and "--min-support 0" in everything.err
    assert len(cli("itemsets", path, "--top=1", "--min-support=0", "--json").json["itemsets"]) == 1
    assert "4 itemsets" in cli("itemsets", path, "--top=4").out
    assert "1 itemset\n" in cli("itemsets", path, "--top=1", "--budget=1").out


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--min-support=2", "--min-support must be a share above 0 and at most 1, not 2.0"),
        ("--min-support=0", "give one of --min-support and --min-count, or else --top"),
        ("--min-lift=-1", "--min-lift must be a number of at least 0"),
        ("--budget=15", "set --max-size to 2 or less, try --kind closed, or raise --budget"),
        (
            "--min-confidence=1 --rule-budget=1",
            "Raise --min-confidence, or give the itemsets a --max-size, or raise --rule-budget",
        ),
    ],
)
def test_errors_name_flags(cli, write, flags, message):
    assert message in cli("itemsets", write("a b c d e f\n", "baskets.dat"), *flags.split()).err


def test_a_file_named_like_an_option_keeps_its_name_in_an_error(cli, write):
    path = write("order,item\n" + "1,a\n" * 50_000 + "1,a,b\n", "min_count.csv")
    error = cli("itemsets", path, "--basket=order", "--item=item").err
    assert "min_count.csv" in error and "the row has 3 fields" in error
