"""Random tables of every type, split over files whose schemas differ, against their own values."""

import datetime as dt
import json
import math
import statistics
from decimal import Decimal
from fractions import Fraction
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_sketches.cli.text import as_json
from beam_sketches.values import columns
from tests.io.reading import tables

ROWS = 12
EPOCH = dt.datetime(1970, 1, 1)
TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def whole(random, arrow_type):
    bits = arrow_type.bit_width - pa.types.is_signed_integer(arrow_type)
    least = -(2**bits) * pa.types.is_signed_integer(arrow_type)
    return random.choice([0, 1, 100, least, 2**bits - 1, random.randrange(least, 2**bits)])


def ticks(random, arrow_type):
    second = TICKS[arrow_type.unit]
    if pa.types.is_time(arrow_type):
        return random.choice([0, second, random.randrange(86400 * second)])
    farthest = 9 * 10**18 if arrow_type.unit == "ns" else 253402214400 * second  # the year 9999
    return random.choice([0, 2 * second, 2 * second + 15, -(10**9) * second, farthest])


def decimal(random, arrow_type):
    digits = random.choice(
        [
            0,
            10**arrow_type.scale,
            10**arrow_type.precision - 1,
            10 ** (arrow_type.precision - 1) + 1,
            -7,
        ]
    )
    return Decimal(f"{digits}e-{arrow_type.scale}")


def one_of(*choices):
    return lambda random, _: random.choice(choices)


def record(random, arrow_type):
    return {field.name: random.choice([None, 1, 2]) for field in arrow_type}


UNITS = list(TICKS)
# Each column: the types that its files may have, and a random value of one.
FAMILIES = {
    "signed": ([pa.int8(), pa.int16(), pa.int32(), pa.int64()], whole),
    "any sign": ([pa.uint8(), pa.int8(), pa.uint32(), pa.uint64(), pa.int64()], whole),
    "float": ([pa.float32(), pa.float64()], one_of(0.5, -0.0, 0.0, 1e38, 1e-38, math.nan, -3.25)),
    "wild float": ([pa.float64()], one_of(math.inf, -math.inf, 1.7e308, -1.7e308, 5e-324, 0.0)),
    "decimal": ([pa.decimal128(3, 2), pa.decimal128(38, 9), pa.decimal256(50, 0)], decimal),
    "boolean": ([pa.bool_()], one_of(True, False)),
    "text": (
        [pa.string(), pa.large_string(), pa.dictionary(pa.int32(), pa.string())],
        one_of("", "NA", " a", "10", "9", "é", "e\u0301", "<b>\x1b", "2024-01-01"),
    ),
    "bytes": ([pa.binary(), pa.large_binary()], one_of(b"", b"\xff", b"\\xff", b"a")),
    "fixed": ([pa.binary(2)], one_of(b"ab", b"\xfe\0")),
    "uuid": ([pa.uuid()], one_of(bytes(16), b"\xff" * 16)),
    "date": ([pa.date32(), pa.date64()], one_of(dt.date.min, dt.date.max, dt.date(2024, 2, 29))),
    "naive": (list(map(pa.timestamp, UNITS)), ticks),
    "zoned": ([pa.timestamp(u, z) for u in UNITS for z in ("UTC", "+05:30")], ticks),
    "duration": (list(map(pa.duration, UNITS)), ticks),
    "time": ([pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns")], ticks),
    "nothing": ([pa.null()], one_of(None)),
    "list": (
        [
            pa.list_(pa.int8()),
            pa.large_list(pa.int64()),
            pa.list_(pa.field("x", pa.int32(), False)),
        ],
        one_of([], [1], [1, 2]),
    ),
    "times": (
        [pa.list_(pa.timestamp("ms")), pa.list_(pa.timestamp("us"))],
        one_of([EPOCH], [dt.datetime(9999, 1, 1), None]),
    ),
    "map": (
        [pa.map_(pa.string(), pa.int8()), pa.map_(pa.string(), pa.int64())],
        one_of([], [("a", 1)], [("a", None), ("b", 2)]),
    ),
    "struct": (
        [
            pa.struct({"a": pa.int8(), "b": pa.int64()}),
            pa.struct({"b": pa.int16(), "a": pa.int32()}),
        ],
        record,
    ),
}
UNORDERED = {"bytes", "fixed", "uuid", "boolean", "nothing", "list", "times", "map", "struct"}


def exact_values(array):
    """Python values that compare as the stored ones do."""
    if columns.clock_of(array.type) is not None:
        counted = array.view(f"int{array.type.bit_width}").to_pylist()
        return [None if n is None else Fraction(n, TICKS[array.type.unit]) for n in counted]
    return [None if value != value else value for value in array.to_pylist()]


def write_files(seed, folder):
    """Gives each column's values, in the order of the files."""
    random, expected = Random(seed), {name: [] for name in FAMILIES}
    for place in range(3):
        fields, arrays = [], []
        for name in random.sample(list(FAMILIES), len(FAMILIES)):
            (types, draw), nullable = FAMILIES[name], name == "nothing" or random.random() < 0.6
            if random.random() < 0.1:
                expected[name] += [None] * ROWS
                continue
            fields.append(pa.field(name, random.choice(types), nullable))
            drawn = [
                None if nullable and random.random() < 0.2 else draw(random, fields[-1].type)
                for _ in range(ROWS)
            ]
            arrays.append(pa.array(drawn, fields[-1].type))
            expected[name] += exact_values(arrays[-1])
        pq.write_table(pa.table(arrays, schema=pa.schema(fields)), folder / f"{place}.parquet", 5)
    return expected


def shown(name, value):
    """As the JSON report spells it, through the same last step."""
    if isinstance(value, Fraction):
        clock = columns.clock_of(FAMILIES[name][0][0])
        value = clock.value_at(int(value * 10**9))
    return json.loads(as_json(value))


SEEDS = [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 40))]


@pytest.mark.lengthy
@pytest.mark.parametrize("seed", SEEDS)
def test_tables_and_profiles_have_the_files_own_values(seed, tmp_path, cli):
    expected, found = write_files(seed, tmp_path), tables(tmp_path)
    report = cli("profile", tmp_path, "--json").json
    assert report["rows"] == 3 * ROWS
    for name in found[0].column_names:
        assert [v for table in found for v in exact_values(table[name].chunk(0))] == expected[
            name
        ], name
        present, column = [v for v in expected[name] if v is not None], report["columns"][name]
        different = [v for place, v in enumerate(present) if v not in present[:place]]
        assert column["missing"] == 3 * ROWS - len(present), name
        assert set(column["distinct"].values()) == {len(different)}, name
        if present and name not in UNORDERED:
            ends = (
                [column["min"], column["max"]]
                if name == "text"
                else [column["quantiles"][q] for q in "01"]
            )
            if name == "decimal":
                assert list(map(Decimal, ends)) == [min(present), max(present)]
            else:
                assert ends == [shown(name, min(present)), shown(name, max(present))], name
        if len(present) > 1 and name in ("signed", "any sign", "float", "decimal"):
            exact = list(map(Fraction, present))
            spread = math.sqrt(statistics.variance(exact))
            assert column["stddev"] == pytest.approx(spread, rel=1e-12)
            assert column["mean"] == pytest.approx(
                float(statistics.mean(exact)), rel=1e-12, abs=1e-14 * spread
            )


@pytest.mark.lengthy
@pytest.mark.parametrize("seed", SEEDS)
def test_no_report_raises(seed, tmp_path, cli):
    (tmp_path / "t").mkdir()
    write_files(1000 + seed, tmp_path / "t")
    by = [flag for name in Random(seed).sample(list(FAMILIES), seed % 3) for flag in ("--by", name)]
    saved, page = tmp_path / "saved", tmp_path / "page.html"
    first = cli("profile", tmp_path / "t", *by, "--save", saved, "--html", page)
    assert first.status == 0, first.err
    assert cli("show", saved).out == first.out and "<b>" not in page.read_text()
    assert cli("merge", saved, saved, "--output", saved).status == 0
    assert cli("show", saved, "--json", "--html", page).json


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "array, ends",
    [
        (
            pa.array([0, 15], pa.timestamp("us")),
            ["1970-01-01T00:00:00", "1970-01-01T00:00:00.000015"],
        ),
        (
            pa.array([dt.datetime(y, 1, 1) for y in (1700, 2024)], pa.timestamp("ns")),
            ["1700-01-01T00:00:00", "2024-01-01T00:00:00"],
        ),
        (pa.array([1 - 2**63, 0, 2**63 - 1], pa.timestamp("us")), ["-infinity", "infinity"]),
        (pa.array([0, 2**31 - 1], pa.date32()), ["1970-01-01", "infinity"]),
        (pa.array([0, 2**63 - 1], pa.duration("s")), ["0:00:00", "9223372036854775807 seconds"]),
    ],
)
def test_one_cell_never_stops_a_report(tmp_path, cli, array, ends):
    nested = pa.ListArray.from_arrays(range(len(array) + 1), array)
    broken = pa.array([b"\xff"] * len(array)).view(pa.string())
    pq.write_table(pa.table({"v": array, "nested": nested, "broken": broken}), tmp_path / "t")
    saved = tmp_path / "saved"
    assert cli("profile", tmp_path / "t", "--save", saved, "--html", tmp_path / "page").status == 0
    assert [cli("show", saved, "--json").json["columns"]["v"]["quantiles"][q] for q in "01"] == ends


@pytest.mark.lengthy
def test_itemsets_of_any_type_are_printed(tmp_path, cli):
    for item, text in (Decimal("0.10"), "0.10"), (b"\xff", "\\xff"), (dt.time(1), "01:00:00"):
        pq.write_table(pa.table({"v": [[item]]}), tmp_path / "t")
        assert cli("itemsets", tmp_path / "t", "--json").json["itemsets"][0]["items"] == [text]


def test_grouping_by_booleans_and_by_several_columns(write, cli, tmp_path):
    path = write("flag,month,n\ntrue,1,1\nfalse,1,2\ntrue,2,3\ntrue,1.0,5\n")
    assert (
        repr([g["key"] for g in cli("profile", path, "--by", "flag", "--json").json["groups"]])
        == "[False, True]"
    )
    both = ["--by", "flag", "--by", "month"]
    groups = cli("profile", path, *both, "--save", tmp_path / "saved", "--json").json["groups"]
    assert [(g["key"], g["columns"]["n"]["mean"]) for g in groups] == [
        ([False, 1], 2),
        ([True, 1], 3),
        ([True, 2], 3),
    ]
    assert "flag = true, month = 2: 1 row" in cli("show", tmp_path / "saved").out


def test_the_deviation_of_large_numbers_that_differ_little(write, cli):
    rows = "".join(f"{10**18 + n % 3},{1e9 + n % 3 / 8}\n" for n in range(3000))
    found = cli("profile", write("a,b\n" + rows), "--json").json["columns"]
    expected = statistics.stdev([0, 1, 2] * 1000)
    assert [found["a"]["stddev"], 8 * found["b"]["stddev"]] == pytest.approx(
        [expected] * 2, rel=1e-12
    )
    assert found["b"]["mean"] == 1e9 + 1 / 8
