"""Text that once was misread in silence."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_sketches as bs
from beam_sketches.io.text import blocks
from tests.io.reading import read, remarks
from tests.running import run


def test_an_exact_name_wins(write, cli, tmp_path):
    paths = [write("t,T\n1,300\n2,310\n"), write("T,t\n320,3\n", "other.csv"), tmp_path / "p"]
    pq.write_table(pa.table({"T": [330]}), paths[2])
    hot = [300, 310, 320, 330]
    assert read(paths, ["T"]) == [{"T": n} for n in hot]
    assert (
        [row["T_2"] for row in read(paths)] == [row["T_2"] for row in read(paths, ["T_2"])] == hot
    )
    found = cli("profile", *paths, "--columns", "t,T", "--json").json["columns"]
    assert [found[name]["quantiles"]["1"] for name in "tT"] == [3, 330]
    assert [
        each["key"] for each in cli("profile", *paths, "--by", "T", "--json").json["groups"]
    ] == hot
    with pytest.raises(bs.InputError, match="could be 'ab' or 'AB'"):
        read(write("ab,AB\n1,2\n"), ["Ab"])


@pytest.mark.parametrize("block_bytes", [25, 10**6])
def test_json_keys_in_one_record_are_never_one_column(write, cli, monkeypatch, block_bytes):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
    paths = [
        write('{"e":"trade","E":100}\n{"E":150}\n', "a"),
        write('{"E":200,"e":"trade"}\n', "b"),
        write('{"E":250}\n', "c"),
    ]
    assert [(row["e"], row["E"]) for row in read(paths)] == [
        ("trade", 100),
        (None, 150),
        ("trade", 200),
        (None, 250),
    ]
    found = cli("profile", *paths, "--json").json["columns"]
    assert {n: (c["type"], c["missing"]) for n, c in found.items()} == {
        "e": ("text", 2),
        "E": ("integer", 0),
    }


def test_two_spellings_first_met_late_get_a_note(write, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 20)
    path = write('{"e":"a"}\n' * 9 + '{"E":1}\n' * 9 + '{"e":"a","E":2}\n')
    assert "give both in --columns" in remarks(path)[0].text
    assert [row["E"] for row in read(path, ["e", "E"])] == [None] * 9 + [1] * 9 + [2]


@pytest.mark.lengthy
def test_a_missing_word_among_text_gets_a_note(write, cli):
    for command, text in ("profile", "country,n\nUS,1\nNA,2\nDE,3\n"), ("itemsets", "US,NA\n"):
        note = cli(command, write(text)).err
        assert "'NA'" in note and "--missing" in note and note.count("\n") == 1
        outcome = cli(command, write(text), "--missing", "", "--json")
        assert "NA" in outcome.out and outcome.err == ""
    assert remarks(write("n,s\n1,\nNA,a\n")) == []


@pytest.mark.lengthy
@pytest.mark.parametrize("block_bytes", [10, 10**6])
def test_a_json_string_in_a_text_column_is_never_missing(write, cli, monkeypatch, block_bytes):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
    path = write('{"c":"NA","n":"NA","w":"NA"}\n{"c":"US","n":2}\n{"c":"","n":""}\n')
    assert [list(row.values()) for row in read(path)] == [
        ["NA", None, "NA"],
        ["US", 2, None],
        ["", None, None],
    ]
    found = cli("profile", path, "--json").json["columns"]
    assert [each["missing"] for each in found.values()] == [0, 2, 2]
    assert cli("itemsets", write('["NA"]\n'), "--json").json["itemsets"][0]["items"] == ["NA"]


def test_rows_with_nothing_in_them(write, cli):
    outcome = cli("profile", write('x\n1.0\n""\n3.0\n\n'), "--json")
    assert (outcome.json["rows"], outcome.json["columns"]["x"]["missing"], outcome.err) == (
        3,
        1,
        "",
    )
    for text in "x,y\n1,2\n,\n3,4\n,\n", "x\n1\n\n\n3\n":
        outcome = cli("profile", write(text), "--json")
        assert (
            outcome.json["rows"] == 2 and "nothing in them were left out (2 in all)" in outcome.err
        )


@pytest.mark.parametrize(
    "content, words",
    [
        ("1.0e+00,2.0e+00\n3.0e+00,4.0e+00\n", "--header-line 0"),
        ("2024-01-01,a\n2024-01-02,b\n", "--header-line 0"),
        ("US,red\nDE,blue\nUS,pink\n", "--header-line 0"),
        ("v\n$3.00\n$4.50\n", "'$3.00'"),
        ("v\n7.5%\n8%\n", "'7.5%'"),
        ("v;w\n3 990,63;a\n12,50;b\n", "'3 990,63'"),
        ("v\n(12.00)\n3.50\n", "'(12.00)'"),
        ("d\n" + "9/24/2006\n" * 32 + "unknown\n", "text because of 'unknown'"),
        ('"x";"y"\n"r1";"1";"2"\n"r2";"3";"4"\n', "row names"),
    ],
)
def test_a_guess_gets_a_note(write, content, words):
    assert any(words in note.text for note in remarks(write(content)))


@pytest.mark.parametrize("cell, delimiter", [("9/24/2006", ","), ("1/2/2006", ","), ("1,250", ";")])
def test_a_column_that_is_text_anyway_asks_nothing(write, cell, delimiter):
    rows = read(write(f"d{delimiter}e\n" + f"{cell}{delimiter}x\n" * 32 + f"unknown{delimiter}x\n"))
    assert [row["d"] for row in rows] == [cell] * 32 + ["unknown"]


@pytest.mark.parametrize("text", ['"x";"y"\n"r1";"1";"2"\n"r2";"3";"4"\n', "x,y\n1,1,2\n2,3,4\n"])
def test_rs_row_names(write, text):
    assert [(row["x"], row["y"]) for row in read(write(text))] == [(1, 2), (3, 4)]


@pytest.mark.parametrize(
    "written, meant",
    [(r'"12\" pipe"', '12" pipe'), (r'"12\""', '12"'), ('"a\\\\\\"b\n,c"', 'a\\"b\n,c')],
)
def test_quotes_after_a_backslash(write, cli, written, meant):
    path = write(f"id,size\n1,{written}\n2,a\\b\n")
    for flags in (), ("--skip-bad-rows",):
        assert (
            'line 2: a quote is written as \\"; to read it so, use --backslash-quotes'
            in cli("profile", path, *flags).complaint
        )
    assert [row["size"] for row in read(path, backslash_quotes=True)] == [meant, "a\\b"]


def test_a_backslash_before_a_usual_quote_is_text(write):
    assert read(write('a,b\n"C:\\",x\n"say \\""hi",y\n')) == [
        {"a": "C:\\", "b": "x"},
        {"a": 'say \\"hi', "b": "y"},
    ]


def test_a_delimiter_is_never_found_inside_quotes(write, cli):
    complaint = cli(
        "profile", write('id,note,approve\n"1","a;b"\n"2","c;d"\n"3","e;f"\n')
    ).complaint
    assert "2 fields, not 3" in complaint and "--skip-bad-rows" not in complaint


def counts(outcome):
    return outcome.json["baskets"], {
        ", ".join(s["items"]): s["count"] for s in outcome.json["itemsets"]
    }


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "text", ["bread,jam\n1,0\n1,1\n", "id,bread,jam\n7,True,False\n8,True,True\n"]
)
def test_a_one_hot_table_of_baskets(write, cli, text):
    outcome = cli("itemsets", write(text), "--json")
    assert (
        counts(outcome) == (2, {"bread": 2, "jam": 1, "bread, jam": 1}) and "one-hot" in outcome.err
    )
    assert counts(cli("itemsets", write(text), "--header-line", 0, "--json"))[0] == 3


def test_one_item_a_row_gets_a_note(write, cli):
    note = cli("itemsets", write("order,product\n1,a\n1,b\n2,a\n")).err
    assert "--basket" in note and "--item" in note


def test_a_basket_may_be_named_by_several_columns(write, cli):
    path = write("day,order,item\n1,1,a\n1,1,b\n2,1,c\n")
    found = run(lambda p: p | bs.ReadBaskets(path, basket=["day", "order"], item="item"))
    assert sorted(map(sorted, found)) == [["a", "b"], ["c"]]
    flags = ["--basket", "day", "--basket", "order", "--item", "item", "--json"]
    assert cli("itemsets", path, *flags).json["baskets"] == 2


def test_python_is_told_keywords(write, caplog):
    with pytest.raises(bs.InputError, match="date_order='dmy' or date_order='mdy'"):
        bs.ReadTables(write("a\n01/02/2024\n"))
    with pytest.raises(bs.InputError, match="basket= needs item="):
        bs.ReadBaskets(write("a\n"), basket="a")
    for reader, text in (bs.ReadTables, "a,b\n1,2\n3\n"), (bs.ReadBaskets, '["a"]\n[\n'):
        with pytest.raises(Exception, match="; skip_bad_rows=True skips"):
            run(lambda p, reader=reader, text=text: p | reader(write(text)))
    caplog.clear()
    run(lambda p: p | bs.ReadTables([write("1,b\nUS,a\nNA,b\n", name) for name in "ab"]))
    assert caplog.text.count("use header_line=0") == caplog.text.count("use missing=[]") == 1


def test_stray_lines_round_a_short_file_get_a_note(write, cli):
    fenced = write('```csv\nid,city\n1,Oslo\n2,"Rome, Italy"\n3,Bern\n```\n')
    assert "--delimiter" in cli("profile", fenced, "--json").err
    assert cli("profile", write("x\n1,5\n2,25\n", "marks.csv"), "--json").err == ""
    commented = write("# Source: till 3\nbread,jam\nbread\n", "baskets.csv")
    assert "--header-line" in cli("itemsets", commented, "--min-count", "1").err
