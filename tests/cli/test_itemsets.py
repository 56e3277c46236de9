import csv

import pytest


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
