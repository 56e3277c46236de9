import datetime as dt
import enum
import subprocess
import sys
from collections import namedtuple
from decimal import Decimal
from uuid import UUID

import apache_beam as beam
import mmh3
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_sketches as bs
from beam_sketches.values import identity
from tests.sketches.registry import filled

NOON = dt.datetime(1969, 7, 20, 12, 30, 15)
UTC_NOON = NOON.replace(tzinfo=dt.UTC)
FINE = pd.Timestamp("2020-01-01 00:00:00.000000001")
Pair = namedtuple("Pair", "a b")


class Colour(enum.StrEnum):
    RED = "red"


# Each row is one item, alone and in columns.
SPELLINGS = [
    [1, 1.0, True, np.int32(1), np.True_, np.float16(1), Decimal("1.00"), pa.scalar(1)]
    + [np.ones(1, t) for t in ("?", "i1", "u2", ">i4", "u8", "f2", "f4", ">f8")]
    + [pa.array([Decimal("1.0")]), pd.Series([1], dtype="Int8"), pa.array(np.ones(1, np.float16))],
    [0, 0.0, -0.0, Decimal("-0"), np.array([-0.0])],
    [-1, np.array([-1], np.int8)],
    [-2],
    [0.5, Decimal("0.50"), np.array([0.5], np.float32)],
    [0.1],
    [Decimal("0.1"), Decimal("0.100"), pa.array([Decimal("0.10")])],
    [2**53, 2.0**53],
    [2**53 + 1, np.array([2**53 + 1])],
    [2**63, 2.0**63, np.array([2**63], np.uint64), np.array([2.0**63])],
    [2**64 - 1, np.array([2**64 - 1], np.uint64), Decimal(2**64 - 1)],
    [2**64],
    [10**400, Decimal("1e400")],
    [float("inf"), Decimal("inf"), np.array([np.inf])],
    ["1"],
    ["", pa.array([""])],
    ["\ud800"],
    ["red", Colour.RED, np.str_("red"), np.array(["red"]), pd.Series(["red"], dtype="string")]
    + [pa.array(["red"], t) for t in (pa.large_string(), pa.string_view())],
    [b"\xff", np.array([b"\xff"]), pa.array([b"\xff"], pa.binary(1)), pa.array([b"\xff"])],
    [NOON.date(), np.datetime64(NOON.date()), np.array([NOON], "M8[D]")]
    + [pa.array([NOON.date()], t) for t in (pa.date32(), pa.date64())],
    [NOON, pd.Timestamp(NOON), np.datetime64(NOON, "ns"), pd.Series([NOON])]
    + [np.array([NOON], f"M8[{unit}]") for unit in ("s", "ms", "us", "ns")],
    [UTC_NOON, UTC_NOON.astimezone(dt.timezone(dt.timedelta(hours=2)))]
    + [pa.array([UTC_NOON], pa.timestamp("ms", "Asia/Tokyo"))],
    [FINE, FINE.to_datetime64(), pd.Series([FINE])],
    [dt.datetime(2020, 1, 1)],
    [UUID(int=7), pa.array([UUID(int=7).bytes], pa.uuid())],
    [(1, "a"), (1.0, "a"), Pair(True, "a"), beam.Row(x=1, y="a"), pa.array([{"x": 1, "y": "a"}])],
    [(1, None), (1, float("nan")), pa.array([{"x": 1, "y": None}])],
    [((1,), "a")],
    [()],
]  # fmt: skip


def as_batch(spelling):
    return spelling if isinstance(spelling, np.ndarray | pd.Series | pa.Array) else [spelling]


def test_equal_values_are_one_item_and_others_are_not(backend):
    whole = bs.HyperLogLog()
    for row in SPELLINGS:
        first = filled(bs.HyperLogLog, as_batch(row[0]))
        for spelling in row:
            assert filled(bs.HyperLogLog, as_batch(spelling)) == first, spelling
        whole.merge(first)
    assert whole.estimate() == len(SPELLINGS)


def test_items_come_back_from_bytes_as_they_went_in(backend):
    for row in SPELLINGS:
        for spelling in row:
            sketch = bs.from_bytes(filled(bs.MisraGries, as_batch(spelling)).to_bytes())
            assert sketch.top(1) == [(row[0], 1, 1, 1)] and sketch.estimate(row[0]) == 1


def test_the_hash_of_every_type_is_pinned():
    digests = b"".join(
        identity.digest(row[0], seeds)
        for row in SPELLINGS
        for seeds in (identity.SHARED, identity.STRICT)
    )
    assert mmh3.hash_bytes(digests).hex() == "ee560107866678c2546db61794b562e1"
    assert identity.digest(-2) == mmh3.hash_bytes((-2).to_bytes(8, "little", signed=True), 9001)
    assert (
        identity.digest("é") == identity.digest("é".encode()) == mmh3.hash_bytes("é".encode(), 9001)
    )


scalars = st.one_of(
    st.integers(),
    st.integers(-3, 3),
    st.floats(allow_nan=False),
    st.decimals(allow_nan=False),
    st.booleans(),
    st.text(),
    st.binary(),
    st.dates(),
    st.datetimes(),
    st.uuids(),
)


@settings(max_examples=100)
@given(st.lists(st.recursive(scalars, lambda s: st.lists(s, max_size=3).map(tuple), max_leaves=4)))
def test_items_are_counted_as_a_set_counts_them(items):
    assert len(filled(bs.MisraGries, items).top(1000)) == len(set(items))
    hashes = identity.hash_column(items)[0]
    assert hashes.tobytes() == b"".join(map(identity.digest, items))


@pytest.mark.parametrize("make", [bs.HyperLogLog, bs.MisraGries, bs.KLL])
@pytest.mark.parametrize(
    "batch",
    [
        [None, np.nan, pd.NaT, pd.NA, np.datetime64("NaT", "s"), Decimal("nan"), 1],
        [np.float32("nan"), 1],
        np.array([np.nan, 1]),
        np.ma.array([7, 1], mask=[True, False]),
        pd.Series([None, 1], dtype="Int64"),
        pa.array([None, np.nan, 1]),
        pa.array([None, np.nan, 1] + [None] * 9).dictionary_encode(),
        pa.array([None, 1] + [None] * 9).dictionary_encode(null_encoding="encode"),
        pa.array([5, None, 1]).slice(1),
        pa.array([None, Decimal(1)]),
    ],
)
def test_missing_values_are_skipped(make, batch):
    sketch = filled(make, batch)
    sketch.update(pa.nulls(3))
    sketch.add(None)
    sketch.add(np.nan)
    assert sketch.n == 1 and repr(sketch) == repr(filled(make, [1]))


@pytest.mark.parametrize("make", [bs.HyperLogLog, bs.MisraGries, bs.KLL])
@pytest.mark.parametrize("item", [[1], {1}, 1j, np.timedelta64(1, "M")])
def test_an_unsupported_item_is_named_and_nothing_is_lost(make, item):
    sketch = make()
    sketch.add(1)
    for call in (lambda: sketch.add(item), lambda: sketch.update([2, item])):
        with pytest.raises(TypeError, match=type(item).__name__):
            call()
    assert sketch == filled(make, [1])


@pytest.mark.parametrize(
    "batch", ["text", b"x", pd.DataFrame({"a": [1]}), pa.array([[1]]), np.ones(1, "m8[M]")]
)
def test_what_is_not_a_column_of_items_is_refused(batch):
    with pytest.raises(TypeError):
        bs.HyperLogLog().update(batch)


@pytest.mark.parametrize("make", [bs.HyperLogLog, bs.MisraGries, bs.KLL])
def test_corrupt_arrow_arrays_raise(make, backend):
    offsets = pa.py_buffer(np.array([0, 2**30, 2], np.int32))
    text = pa.Array.from_buffers(pa.string(), 2, [None, offsets, pa.py_buffer(b"ab")])
    coded = [pa.DictionaryArray.from_arrays([0, i], ["a"], safe=False) for i in (-1, 9)]
    for array in text, text.slice(0, 1), *coded:
        with pytest.raises(ValueError):
            make().update(array)


def test_sketches_need_neither_beam_nor_pandas():
    program = """
import sys
sys.modules["pandas"] = None
import numpy as np, beam_sketches as bs
sketch = bs.MisraGries()
sketch.update([np.datetime64(n, "ns") for n in (1, 1, 2)])
assert [h.count for h in bs.from_bytes(sketch.to_bytes()).top()] == [2, 1]
assert "apache_beam" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
