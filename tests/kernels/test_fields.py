import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_sketches as bs
from beam_sketches import kernels
from beam_sketches.io.text import parsing
from beam_sketches.values import columns, identity

CELL = st.text("aé \0\x0b", max_size=3) | st.text("ab", min_size=7, max_size=40)
LINES = st.lists(st.lists(CELL, min_size=3, max_size=3) | st.lists(CELL, max_size=4), min_size=1)


@settings(max_examples=100)
@given(LINES, st.sampled_from(["\n", "\n", ""]))
def test_fields_are_cut_as_python_cuts_them(backend, lines, ending):
    text = "\n".join(map(",".join, lines)) + ending or "x"
    data = np.frombuffer(text.encode(), np.uint8)
    *rows, rest = (line.split(",") for line in text.split("\n"))
    starts = kernels.find_fields(data, ord(","), 3)
    assert (starts is not None) == (rest == [""] and set(map(len, rows)) == {3})
    for column in range(3) if starts is not None else ():
        cells, offsets = kernels.take_fields(data, starts, column, 3)
        found = columns.from_buffers(pa.string(), len(rows), offsets, cells)
        assert found.to_pylist() == [row[column] for row in rows]


@given(st.lists(st.lists(CELL, min_size=3, max_size=3), min_size=1))
def test_plain_blocks_are_parsed_as_arrow_parses_them(rows):
    data = "".join(",".join(row) + "\n" for row in rows).encode()
    ours, arrows = (
        parsing.parse_delimited(each, ",", True, ["a", "b", "c"], ["c", "a"])
        for each in (data, data.replace(b"\n", b"\r\n"))
    )
    assert ours == arrows


def test_bad_starts_are_refused(backend):
    for starts in [0, 9, 4], [-1, 2, 4], [2, 2, 4]:
        with pytest.raises(ValueError, match="backwards or outside"):
            kernels.take_fields(np.zeros(4, np.uint8), np.array(starts, np.int32), 0, 2)


@given(st.lists(CELL | st.builds("same start{}same ending".format, CELL), max_size=80))
def test_text_is_encoded_as_arrow_encodes_it(backend, cells):
    array = pa.array(["left out", *cells * 2], pa.string())[1:]
    assert columns.encoded(array) == array.dictionary_encode()


def test_a_shared_dictionary_is_hashed_once(monkeypatch):
    hashed, hash_slices = [], identity._hash_slices
    monkeypatch.setattr(
        identity, "_hash_slices", lambda a, seeds: hashed.append(len(a)) or hash_slices(a, seeds)
    )
    for word in "ab":
        entries, sketch, exact = [f"{word}{n}" for n in range(5000)], bs.Theta(), bs.Theta()
        whole = pa.DictionaryArray.from_arrays(np.arange(12_000) % 4000, entries)
        for start in range(0, len(whole), 3000):
            sketch.update(whole[start : start + 3000])
        exact.update(whole.to_pylist())
        assert sketch == exact
    assert hashed == [5000, 5000]
