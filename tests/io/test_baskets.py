import gzip

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_sketches as bs
from beam_sketches.io import baskets, read_baskets, reading
from beam_sketches.io.options import InputError, ReadOptions
from beam_sketches.io.text import blocks
from tests.running import run

CLEAN = "café au lait,bread\nbread\njam,bread,tea\n"
BASKETS = [["café au lait", "bread"], ["bread"], ["jam", "bread", "tea"]]
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": CLEAN.replace("jam,bread", '"jam", "bread"'),
    "blank rows": CLEAN.replace("\n", "\n\n ,, \n"),
    "padded by a spreadsheet": CLEAN.replace("d\n", "d,,NA\n"),
    "JSON arrays": '["café au lait","bread"]\n["bread",null]\n["jam","bread","tea"]\n',
    "JSON objects": "".join(f'{{"n": 1, "cart": {basket}}}\n' for basket in BASKETS).replace(
        "'", '"'
    ),
}


def read(path, item=None, **options):
    parts = baskets.make_plan(path, ReadOptions(**options), item).parts
    return [
        b
        for part in parts
        for batch in reading.read_part(part, len)
        for b in read_baskets._as_lists(batch)
    ]


@pytest.mark.parametrize("how", SAVED)
def test_the_same_baskets_however_they_were_saved(write, how):
    assert read(write(SAVED[how])) == BASKETS


def test_other_layouts(write, tmp_path):
    assert read(write("1 2  3 \n4\n", "b.dat")) == [["1", "2", "3"], ["4"]]
    assert read(write("whole milk\ntea\n")) == [["whole milk"], ["tea"]]
    assert read(write("Title\n" + CLEAN), header_line=1) == BASKETS
    assert read(write("Sales,2024\n\n" + CLEAN * 4)) == BASKETS * 4
    (note,) = baskets.make_plan(write("what,else\n" + CLEAN * 4), ReadOptions(), None).notes
    assert "line 1 was read as a basket" in note.text
    pq.write_table(pa.table({"a": [[1, 2], None], "b": [[3], [4]]}), tmp_path / "t.parquet")
    assert read(tmp_path / "t.parquet", "A") == [[1, 2], []]
    with pytest.raises(InputError, match=r"--item.*the columns are a, b"):
        read(tmp_path / "t.parquet")


def test_a_basket_may_be_spread_over_parts_and_files(write, monkeypatch):
    monkeypatch.setattr(blocks, "PART_BYTES", 20)
    monkeypatch.setattr(read_baskets, "_BUCKET_BYTES", 30)
    paths = [
        write("Order,Item,Day\n01,a,01/02/2024\n1,b,01/02/2024\n2,,01/02/2024\n01,c,01/02/2024\n"),
        write('{"order": "01", "item": "d"}\n{"item": "orphan"}\n', "more.jsonl"),
    ]
    found = run(lambda p: p | bs.ReadBaskets(paths, basket="order", item="item"))
    assert sorted(map(sorted, found)) == [[], ["a", "c", "d"], ["b"]]
