import datetime as dt
import re
import subprocess
import sys
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cli.samples import SMALL
from tests.running import TWO_PROCESSES


def holds(bounds, truth):
    return bounds["lower"] <= truth <= bounds["upper"]


@pytest.mark.lengthy
@pytest.mark.parametrize("flags", [[], TWO_PROCESSES], ids=["one process", "two"])
def test_real_data(cli, data, flags):
    nasa = cli("profile", data / "events/nasa_19950801.tsv", "--json", *flags).json
    host, url, size = (nasa["columns"][name] for name in ("host", "url", "bytes"))
    assert nasa["rows"] == 30_969
    assert holds(host["distinct"], 2365) and holds(url["distinct"], 2088)
    assert url["top"][0]["item"] == "/images/NASA-logosmall.gif" and holds(url["top"][0], 2140)
    for q, truth in ("0.5", 2322), ("0.99", 233_842):
        assert size["quantile_bounds"][q][0] <= truth <= size["quantile_bounds"][q][1]
    assert size["rank_error"] < 0.002

    taxis = cli("profile", data / "events/taxis.csv", "--json", *flags).json
    zone, fare = taxis["columns"]["pickup_zone"], taxis["columns"]["fare"]
    assert (taxis["rows"], zone["missing"], zone["distinct"]["estimate"]) == (6433, 26, 194)
    assert zone["top"][0] == {"item": "Midtown Center", "count": 230, "lower": 230, "upper": 230}
    assert (fare["quantiles"]["0.5"], fare["quantiles"]["0.99"]) == (9.5, 52)


def test_json(cli, write):
    found = cli("profile", write(SMALL), "--json").json
    assert found["rows"] == 4
    assert found["columns"]["city"] == {
        "type": "text",
        "missing": 1,
        "distinct": {"estimate": 2, "lower": 2, "upper": 2},
        "top": [
            {"item": "Oslo", "count": 2, "lower": 2, "upper": 2},
            {"item": "Rome", "count": 1, "lower": 1, "upper": 1},
        ],
        "quantiles": {},
        "min": "Oslo",
        "max": "Rome",
    }
    fare, day = found["columns"]["fare"], found["columns"]["day"]
    assert (fare["type"], fare["quantiles"]["0.5"]) == ("float", 2.5)
    assert (day["type"], day["quantiles"]["0.99"]) == ("date", "2024-01-04")


def test_groups_and_columns(cli, write):
    groups = cli("profile", write(SMALL), "--by", "CITY", "--columns", "fare", "--json").json[
        "groups"
    ]
    assert [(g["key"], g["rows"], list(g["columns"])) for g in groups] == [
        ("Oslo", 2, ["fare"]),
        ("Rome", 1, ["fare"]),
        (None, 1, ["fare"]),
    ]
    assert {g["columns"]["fare"]["type"] for g in groups} == {"float"}
    groups = cli("profile", write("k,v\n1,a\n1.0,b\n2,c\n"), "--by", "k", "--json").json["groups"]
    assert [(g["key"], g["rows"]) for g in groups] == [(1, 2), (2, 1)]


def test_parquet_of_many_types(cli, tmp_path):
    columns = {
        "id": (["1", "2"], "text"),
        "n": ([1, None], "integer"),
        "x": ([0.5, float("inf")], "float"),
        "ok": ([True, False], "boolean"),
        "price": ([Decimal("1.10"), Decimal("2.25")], "decimal"),
        "day": ([dt.date(2020, 1, 1), dt.date.max], "date"),
        "at": ([dt.datetime(2020, 1, 1, 5), None], "timestamp"),
        "utc": ([dt.datetime(2020, 1, 1, tzinfo=dt.UTC)] * 2, "timestamp (UTC)"),
        "tags": ([["a"], []], "text"),
        "raw": ([b"\xff", b""], "text"),
        "nothing": ([None, None], "empty"),
    }
    pq.write_table(pa.table({name: each[0] for name, each in columns.items()}), tmp_path / "t")
    found = cli("profile", tmp_path / "t", "--json").json["columns"]
    for name, (values, kind) in columns.items():
        assert found[name]["type"] == kind and found[name]["missing"] == values.count(None)
        assert found[name]["distinct"]["estimate"] == len({str(v) for v in values if v is not None})


def test_the_table_keeps_text_as_text(cli, write):
    out = cli("profile", write("a\n\x1b[31mred\n[bold]x[/bold]\n\u202eevil\n")).out
    assert "3 rows" in out and "\\x1b[31mred" in out and "[bold]x[/bold]" in out
    assert "\x1b" not in out and "\u202e" not in out


def test_a_mistyped_flag_is_an_error_and_beams_own_are_not(cli, write):
    assert "--colums" in cli("profile", write(SMALL), "--colums", "a").complaint
    assert "--direct_num_worker" in cli("profile", write(SMALL), "--direct_num_worker=2").complaint
    assert cli("profile", "--direct_num_workers", "1", write(SMALL), "--json").json["rows"] == 4


def test_the_demo_is_right_and_makes_no_noise():
    command = [sys.executable, "-m", "beam_sketches.cli.main", "demo", "--rows", "50000"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr == "" and "synthetic" in done.stdout
    rows = re.findall(r"([\d.]+) to ([\d.]+) +([\d.]+)", done.stdout.replace(",", ""))
    missed = [row for row in rows if not float(row[0]) <= float(row[2]) <= float(row[1])]
    assert len(rows) >= 8 and not missed
