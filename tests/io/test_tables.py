"""Files as people save them give the same table as a clean one."""

import codecs
import csv
import datetime as dt
import gzip
import io
import json
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_sketches as bs
from beam_sketches.io import plan
from beam_sketches.io.options import InputError, ReadOptions
from beam_sketches.io.text import blocks
from tests.io.reading import read, remarks
from tests.running import TWO_PROCESSES, run, run_all

CLEAN = (
    "city,fare,at,id\n"
    "Zürich Nord,1.5,2024-01-31 14:05:00,007\n"
    '"Oslo, N",1234.25,2024-02-01 00:00:00,7\n'
    "Rome,,2024-02-02 09:30:00,8\n"
)
ROWS = [
    {"city": "Zürich Nord", "fare": 1.5, "at": dt.datetime(2024, 1, 31, 14, 5), "id": "007"},
    {"city": "Oslo, N", "fare": 1234.25, "at": dt.datetime(2024, 2, 1), "id": "7"},
    {"city": "Rome", "fare": None, "at": dt.datetime(2024, 2, 2, 9, 30), "id": "8"},
]
JSON_LINES = "".join(json.dumps(row, default=str) + "\n" for row in ROWS)


def resaved(change=str, **style):
    out = io.StringIO()
    csv.writer(out, **style).writerows([map(change, row) for row in csv.reader(io.StringIO(CLEAN))])
    return out.getvalue()


def dated(spell):
    return resaved(lambda cell: spell(dt.datetime.fromisoformat(cell)) if ":" in cell else cell)


SAVED = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Excel's Unicode text": resaved(delimiter="\t").encode("utf-16"),
    "Windows code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "no-break space": CLEAN.replace("h N", "h\xa0N"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": resaved(lambda cell: cell.replace(".", ","), delimiter=";"),
    "thousands marks": CLEAN.replace("1234.25", '"1,234.25"'),
    "German thousands": resaved(
        lambda c: c.replace(".", ",").replace("1234", "1.234"), delimiter=";"
    ),
    "exponents": CLEAN.replace("1.5", "1.5E+00"),
    "bars": resaved(delimiter="|"),
    "sep line": "sep=;\n" + resaved(delimiter=";"),
    "all quoted": resaved(quoting=csv.QUOTE_ALL),
    "title": "Trips, 2024\n\n" + CLEAN,
    "padded title": "Trips,,,\n,,,\n" + CLEAN,
    "export details": "Exported by,someone\nVersion,2\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\nRome", "\n\n  \n,,,\nRome") + "\n,,,\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": CLEAN.replace("\n", ",\n").replace("id,", "id"),
    "stray spaces": resaved(lambda cell: f" {cell} "),
    "space after the delimiter": CLEAN.replace("\n", "\n ").replace(",1", ", 1"),
    **{
        f"missing as {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NA", "n/a", "null", "\\N")
    },
    "T in dates": dated(dt.datetime.isoformat),
    "day first": dated(lambda at: f"{at:%d/%m/%Y %H:%M}"),
    "month first": dated(lambda at: f"{at.month}/{at.day}/{at:%y %I:%M %p}"),
    "dotted dates": dated(lambda at: f"{at:%d.%m.%Y %H:%M:%S}"),
    "year and slashes": dated(lambda at: f"{at:%Y/%m/%d %H:%M:%S}"),
    "month names": dated(lambda at: f"{at:%d %b %Y %H:%M}" if at.hour else f"{at:%B %d, %Y}"),
    "JSON Lines": JSON_LINES,
    "JSON Lines from Windows": ("\n" + JSON_LINES).replace("\n", "\r\n").encode("utf-16"),
    "JSON Lines of mixed types": JSON_LINES.replace('"8"', "8").replace("1.5", '"1.5"'),
    "JSON Lines without a key": JSON_LINES.replace('"fare": null, ', ""),
}


@pytest.mark.parametrize("how", SAVED)
def test_the_same_table_however_it_was_saved(write, how):
    assert read(write(SAVED[how])) == ROWS


@pytest.mark.lengthy
def test_many_files_formats_and_spellings_in_one_pipeline(write, tmp_path):
    write(CLEAN, "a [1].csv")
    write(CLEAN.replace("city,fare", "City , FARE"), "b.CSV")
    write(JSON_LINES, "c.jsonl")
    write("", "_SUCCESS")
    pq.write_table(pa.Table.from_pylist(ROWS), tmp_path / "d.parquet")
    found = run(lambda p: p | bs.ReadTables(tmp_path), TWO_PROCESSES)
    assert [table.to_pylist() for table in found] == [ROWS] * 4
    assert read(f"{tmp_path}/[ab]*", ["Fare"]) == [{"Fare": row["fare"]} for row in ROWS] * 2
    assert read(tmp_path / "a [1].csv") == ROWS


def test_parquet_keeps_its_own_types(tmp_path):
    table = pa.table({"small": pa.array([1, 2], pa.int8()), "tags": [["a"], []], "other": [0, 0]})
    pq.write_table(table, tmp_path / "t.parquet")
    assert run(lambda p: p | bs.ReadTables(tmp_path / "t.parquet", ["small", "tags"])) == [
        table.drop("other")
    ]


@pytest.mark.parametrize(
    "cells, last, expected",
    [
        (["1", "2"], "2.5", [1.0, 2.0, 2.5]),
        (["1", "1.0"], "x", ["1", "1.0", "x"]),
        (["7"], "007", ["7", "007"]),
        (["16"], "0x10", ["16", "0x10"]),
        (["9007199254740993"], "9007199254740992", [2**53 + 1, 2**53]),
        (["9007199254740993"], "0.5", ["9007199254740993", "0.5"]),
        (["1"], "99999999999999999999", ["1", "99999999999999999999"]),
        (["1"], "-", ["1", "-"]),
        (["NA"], "3", [None, 3]),
        (["true"], "FALSE", [True, False]),
        (["2024-01-01"], "2024-01-01 01:00", [dt.datetime(2024, 1, 1), dt.datetime(2024, 1, 1, 1)]),
        (["2024-01-01"], "2024-02-30", ["2024-01-01", "2024-02-30"]),
        (
            ["2024-01-01T01:00:00+01:00"],
            "2024-01-01T00:00:00Z",
            [dt.datetime(2024, 1, 1, tzinfo=dt.UTC)] * 2,
        ),
        (["1.2.10"], "1.2.11", ["1.2.10", "1.2.11"]),
    ],
)
@pytest.mark.parametrize("block_bytes", [100, 10**6])
def test_a_late_cell_decides_the_type_of_all(
    write, monkeypatch, cells, last, expected, block_bytes
):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
    path = write("n,v\n" + "".join(f"0,{cell}\n" for cell in cells * 300 + [last]))
    found = [row["v"] for row in read(path)]
    assert found == expected[:-1] * 300 + expected[-1:] and type(found[-1]) is type(expected[-1])


@pytest.mark.lengthy
@pytest.mark.parametrize("seed", range(12))
def test_splitting_never_misreads_a_quoted_line_break(write, monkeypatch, seed):
    random = Random(seed)
    pieces = ["a", "\n", '"', ",", "\n5,b\n", '\n6,"c"\n'][: random.randint(1, 6)]
    rows = [
        (i, "x" + "".join(random.choices(pieces, k=random.randrange(9))) + "y") for i in range(150)
    ]
    out = io.StringIO()
    csv.writer(out, quoting=random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])).writerows(
        [("n", "v"), *rows]
    )
    monkeypatch.setattr(blocks, "PART_BYTES", random.choice([7, 90, 400]))
    monkeypatch.setattr(blocks, "BLOCK_BYTES", random.choice([30, 500]))
    monkeypatch.setattr(blocks, "MAX_ROW_BYTES", 120)
    path = write(out.getvalue())
    assert [tuple(row.values()) for row in read(path)] == rows
    assert sum(any(part.read()) for part in plan.make_plan(path, ReadOptions()).parts) > 1


def test_a_quote_inside_a_field_is_text(write):
    assert read(write('a,b\n5" disk,x\n3" disk,y\n')) == [
        {"a": '5" disk', "b": "x"},
        {"a": '3" disk', "b": "y"},
    ]


def test_nested_json(write):
    lines = '{"a": {"b": 1}, "tags": ["x"]}\n{"a": {"b": 9007199254740993}, "late": true}\n'
    assert read(write(lines)) == [
        {"a.b": 1, "tags": '["x"]', "late": None},
        {"a.b": 2**53 + 1, "tags": None, "late": True},
    ]


@pytest.mark.parametrize(
    "content, message, option, value",
    [
        (
            "a,b\n01/02/2024,x\n",
            "01/02/2024.*--date-order",
            {"date_order": "dmy"},
            dt.date(2024, 2, 1),
        ),
        ("a;b\n1,234;x\n", "1,234.*--decimal", {"decimal": ","}, 1.234),
        (
            "a,b\nЖизнь,x\n".encode("cp1251"),
            "line 2.*--encoding",
            {"encoding": "cp1251"},
            "Жизнь",
        ),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(write, content, message, option, value):
    with pytest.raises(InputError, match=message):
        read(write(content))
    assert read(write(content), **option)[0]["a"] == value


def test_a_later_block_or_another_file_settles_the_order_of_dates(write, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 200)
    doubtful, clear = "a,b\n" + "01/02/2024,x\n" * 50, "13/02/2024,x\n"
    for paths in (
        write(doubtful + clear),
        [write(doubtful, "1.csv"), write("a,b\n" + clear, "2.csv")],
    ):
        assert read(paths)[0]["a"] == dt.date(2024, 2, 1)


@pytest.mark.parametrize(
    "content, reason",
    [
        ("a,b\n1,x\n2\n3,y\n", "the row has 1 fields, not 2"),
        ('a,b\n1,x\n2,"open\n3,"y"\n', "a quote is never closed"),
        ('{"a": 1}\n\n{"a": 2\n{"a": 3}\n', "not JSON Lines"),
        ('{"a": 1}\n\nnull\n{"a": 3}\n', "not JSON Lines"),
    ],
)
def test_a_broken_row_stops_the_run_or_is_counted(write, content, reason):
    with pytest.raises(InputError, match=f"data.csv, line 3: {reason}"):
        read(write(content))
    assert [row["a"] for row in read(write(content), skip_bad_rows=True)] == [1, 3]
    assert [bad.rows for bad in remarks(write(content), skip_bad_rows=True)] == [1]


@pytest.mark.parametrize(
    "content, words",
    [
        (SAVED["title"], "line 3 was taken as the header"),
        (SAVED["Windows code page"], "read as cp1252"),
        ("1,2\n3,4\n", "--header-line 0"),
        ("a,b\nx,1\nTotal,1\n", "totals"),
        ("a\n" + "1\n" * 9 + "about 5\n", "text because of 'about 5'"),
    ],
)
def test_a_guess_is_never_silent(write, content, words):
    assert any(words in note.text for note in remarks(write(content)))
    assert remarks(write(CLEAN.replace("007", "6"))) == []


def test_headers(write):
    assert read(write("1,2\n"), header_line=0) == [{"column_1": 1, "column_2": 2}]
    assert read(write("x,y\na,A,\n1,2,3\n"), header_line=2) == [{"a": 1, "A_2": 2, "unnamed_3": 3}]
    assert read(write("price\n1,5\n2,5\n")) == [{"price": 1.5}, {"price": 2.5}]
    with pytest.raises(InputError, match="line 2: the row has 3 fields, not 2"):
        read(write("a,b\n1,2,3\n4,5,6\n"))


def test_the_decimal_mark_is_never_assumed_past_evidence(write, monkeypatch):
    wholes = "a;b\n" + "".join(f"{i};x\n" for i in range(400))
    assert read(write(wholes + "12,5;x\n1,250;x\n"))[-1]["a"] == 1.25
    assert read(write("1,5;2,5\n"), header_line=0) == [{"column_1": 1.5, "column_2": 2.5}]
    assert read(write('{"a": 1.234}\n'), decimal=",") == [{"a": 1.234}]
    with pytest.raises(InputError, match="--decimal"):
        read(write("version;kg;price\n1.2;1,250;12,50\n"))
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 500)
    for late, flag in ("1,250;x\n", "decimal=','"), ("1;31/01/2024\n", "date_order='dmy'"):
        with pytest.raises(InputError, match=f"data.csv, column.*{flag}"):
            read(write(wholes.replace("x", "") + late))


def test_quotes_in_tsv(write):
    path = write('n\tname\n1\t"Giliap\n2\tvinyl 12"\n')
    assert "--no-quotes" in remarks(path)[0].text
    assert [row["name"] for row in read(path, no_quotes=True)] == ['"Giliap', 'vinyl 12"']


def test_layouts_that_look_like_others(write):
    assert read(write("Sales,,\nregion,2023,2024\nN,5,6\n")) == [
        {"region": "N", "2023": 5, "2024": 6}
    ]
    assert [row["tags"] for row in read(write("tags\na|b\na|c\nb\n"))] == ["a|b", "a|c", "b"]


@pytest.mark.parametrize("block_bytes", [10, 10**6])
def test_json_columns_do_not_depend_on_blocks(write, monkeypatch, block_bytes):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
    found = read(write('{"Name": "a", "u": null}\n{"name": "b", "u": {"id": 1}}\n'))
    assert found == [{"Name": "a", "u.id": None}, {"Name": "b", "u.id": 1}]


def test_a_file_named_twice_is_read_once(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read([write(CLEAN), "*.csv", "."]) == ROWS


@pytest.mark.parametrize("name", ["data.csv", "data.parquet"])
def test_categories_come_encoded_and_sketch_alike(write, name):
    path = write(CLEAN, name)
    if name.endswith("parquet"):
        pq.write_table(pa.Table.from_pylist([{**r, "fare": [1]} for r in ROWS]), path, 2)

    def build(p):
        tables = p | bs.ReadTables(path, categories=["City", "fare"])
        return {"tables": tables, "ids": tables | bs.HeavyHitters.PerKey(key="city", column="id")}

    found = run_all(build)
    for table in found["tables"]:
        assert [f.name for f in table.schema if pa.types.is_dictionary(f.type)] == ["city"]
    assert {key: top[0].item for key, top in found["ids"]} == {r["city"]: r["id"] for r in ROWS}
    with pytest.raises(InputError, match="no column 'town'"):
        bs.ReadTables(path, categories=["town"])


def test_parquet_parts_are_sized_by_the_columns_read(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "PART_BYTES", 4000)
    path = tmp_path / "data.parquet"
    table = pa.table({"n": range(1000), "long": [f"{i:099}" for i in range(1000)]})
    pq.write_table(table, path, row_group_size=100)
    narrow, whole = (plan.make_plan(path, ReadOptions(), names).parts for names in (["n"], None))
    assert 1 < len(narrow) < len(whole) == 10
    assert [row["n"] for row in read(path, ["n"])] == list(range(1000))
