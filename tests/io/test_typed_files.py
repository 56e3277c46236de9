"""Typed files keep their types, whatever else differs between them."""

import base64
import bz2
import datetime as dt
import gzip
import lzma
from decimal import Decimal
from uuid import UUID

import apache_beam as beam
import fastavro
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard
from pyarrow import feather, orc
from pyarrow.parquet import encryption

import beam_sketches as bs
from tests.io.reading import read, tables
from tests.running import local_pipeline, run

LAST_DAY = dt.datetime(9999, 12, 31)


@pytest.fixture
def files(tmp_path):
    """Writes a Parquet file for each column or table, and gives their folder."""

    def write(*contents, **options):
        for place, each in enumerate(contents):
            table = each if isinstance(each, pa.Table) else pa.table({"v": each})
            pq.write_table(table, tmp_path / f"{place}.parquet", **options)
        return tmp_path

    return write


def values(path, name="v"):
    return [value for table in tables(path) for value in table[name].to_pylist()]


def column(cli, path, *flags):
    return cli("profile", path, "--json", *flags).json["columns"]["v"]


def test_decimals_take_a_common_width(files):
    folder = files([Decimal("0.10")], [Decimal("1000.10")])
    assert {table["v"].type for table in tables(folder)} == {pa.decimal128(6, 2)}

    def build(p):
        members = p | "First" >> bs.ReadTables(folder / "0.parquet")
        return p | bs.ReadTables(folder) | bs.FilterByMembership(members, "v", member_column="v")

    assert [table.to_pylist() for table in run(build)] == [[{"v": Decimal("0.10")}]]


def test_long_decimals_stay_apart(files, cli):
    folder = files(pa.array([Decimal(10**18 + n) for n in range(3)], pa.decimal128(38, 9)))
    found = column(cli, folder)
    assert (found["type"], found["distinct"]["upper"], found["stddev"]) == ("decimal", 3, 1)
    assert len(cli("profile", folder, "--by", "v", "--json").json["groups"]) == 3


def test_durations_in_two_units_are_one_value(files, cli):
    folder = files(pa.array([2], pa.duration("s")), pa.array([2000], pa.duration("ms")))
    assert values(folder) == [dt.timedelta(seconds=2)] * 2
    assert column(cli, folder)["top"] == [{"item": "0:00:02", "count": 2, "lower": 2, "upper": 2}]


def test_unsigned_integers_are_integers(files, cli):
    folder = files(pa.array([9, 10, 2**63], pa.uint64()))
    found = column(cli, folder)
    assert (found["type"], found["quantiles"]["0"], found["quantiles"]["1"]) == (
        "integer",
        9,
        2**63,
    )
    assert values(files(pa.array([2**63], pa.uint64()), [-1])) == [2**63, -1]


def test_lists_stay_lists(files):
    required = pa.schema(
        [pa.field("v", pa.list_(pa.field("item", pa.int32(), False)), False), ("n", pa.int64())]
    )
    folder = files(
        pa.table({"v": [[1]], "n": [1]}, required), pa.table({"n": [2], "v": [[2, None]]})
    )
    assert read(folder) == [{"v": [1], "n": 1}, {"v": [2, None], "n": 2}]


def test_only_the_columns_read_must_agree(files):
    folder = files(pa.table({"v": [b"\xff"], "n": [1]}), pa.table({"v": [b"a"], "n": ["x"]}))
    assert read(folder, ["v"]) == [{"v": b"\xff"}, {"v": b"a"}]
    with pytest.raises(
        bs.InputError, match=r"'n' is int64 in .*0.parquet and string in .*1.parquet"
    ):
        bs.ReadTables(folder)


@pytest.mark.parametrize(
    "one, other",
    [
        ([0.5], [Decimal(1)]),
        ([2**53 + 1], [0.5]),
        ([LAST_DAY], [LAST_DAY.replace(tzinfo=dt.UTC)]),
        ([True], [2]),
        ([[1]], [1]),
    ],
)
def test_a_union_that_would_lose_something_is_refused(files, one, other):
    with pytest.raises(bs.InputError, match=r"column 'v'.*0.parquet|0.parquet, column 'v'"):
        read(files(one, other))


def test_sparks_timestamps_do_not_wrap(files, cli):
    folder = files([LAST_DAY], use_deprecated_int96_timestamps=True)
    assert [table["v"].to_pylist() for table in run(lambda p: p | bs.ReadTables(folder))] == [
        [LAST_DAY]
    ]
    assert column(cli, folder)["quantiles"]["1"] == "9999-12-31T00:00:00"
    fine = pa.array([1, None], pa.timestamp("ns"))
    assert tables(files(fine, use_deprecated_int96_timestamps=True))[0]["v"].chunk(0) == fine
    assert values(files([[LAST_DAY]], use_deprecated_int96_timestamps=True)) == [[LAST_DAY]]


@pytest.mark.parametrize("nanos", [1000, 1001])
def test_nanoseconds_beside_the_year_9999(files, cli, caplog, nanos):
    folder = files(pa.array([nanos], pa.timestamp("ns")), [LAST_DAY])
    assert values(folder) == [pd.Timestamp(nanos), LAST_DAY]
    assert (
        len({table["v"].type for table in tables(folder)})
        == 1 + ("its own unit" in caplog.text)
        == nanos - 999
    )
    assert column(cli, folder)["distinct"]["estimate"] == 2


def test_text_with_nanoseconds_and_the_year_9999(write):
    paths = [write("v\n1970-01-01T00:00:00.000000001\n"), write("v\n9999-12-31 00:00\n", "2.csv")]
    assert values(paths) == [pd.Timestamp(1), LAST_DAY]


def test_a_structs_members_have_names(files, cli):
    folder = files([{"a": 1, "b": {"c": "x"}}, None], [{"b": {"c": "y"}, "d": 0.5}])
    assert read(folder, ["v.b.c", "V.a"]) == [
        {"v.b.c": "x", "V.a": 1},
        {"v.b.c": None, "V.a": None},
        {"v.b.c": "y", "V.a": None},
    ]
    assert values(folder)[2] == {"a": None, "b": {"c": "y"}, "d": 0.5}
    shown = cli("profile", folder, "--json").json["columns"]
    assert list(shown) == ["v", "v.a", "v.b.c", "v.d"] and shown["v.a"]["missing"] == 2
    assert len(cli("profile", folder, "--by", "v.b.c", "--json").json["groups"]) == 3
    most = bs.GroupBy(c="v.b.c").aggregate_field("v.a", max, "a")
    assert set(run(lambda p: p | bs.ReadTables(folder) | most)) == {
        ("x", 1),
        ("y", None),
        (None, None),
    }


def test_typed_columns_beside_text_files(files, write):
    folder = files(pa.table({"id": [1], "price": [Decimal("0.10")], "tags": [["a"]]}))
    write("id,price\n2,7\n")
    assert repr(read(folder)) == repr(
        [
            {"id": 1, "price": Decimal("0.10"), "tags": ["a"]},
            {"id": 2, "price": Decimal("7.00"), "tags": None},
        ]
    )


TABLE = pa.table(
    {
        "n": [1, None],
        "s": ["é", "b"],
        "d": [LAST_DAY.date(), None],
        "x": [Decimal("0.10"), None],
        "l": [[1], []],
    }
)


def stream(table, path):
    with pa.ipc.new_stream(str(path), table.schema) as writer:
        writer.write_table(table)


@pytest.mark.lengthy
@pytest.mark.parametrize("save", [orc.write_table, feather.write_feather, stream, pq.write_table])
@pytest.mark.parametrize("compress", [bytes, zstandard.compress])
def test_other_typed_formats(tmp_path, cli, save, compress):
    path = tmp_path / "data"
    save(TABLE, str(path))
    path.write_bytes(compress(path.read_bytes()))
    assert read(path) == TABLE.to_pylist() and read(path, ["S"]) == [{"S": "é"}, {"S": "b"}]
    assert cli("profile", path, "--json").json["columns"]["n"]["missing"] == 1


def test_avro_as_beam_writes_it(tmp_path):
    uuid, moment = UUID(int=1), LAST_DAY.replace(tzinfo=dt.UTC)
    types = {
        "n": ["null", "long"],
        "at": {"type": "long", "logicalType": "timestamp-micros"},
        "price": {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 2},
        "id": {"type": "string", "logicalType": "uuid"},
        "place": {"type": "record", "name": "Place", "fields": [{"name": "x", "type": "int"}]},
        "others": {"type": "array", "items": "Place"},
        "either": ["int", "string"],
    }
    schema = {
        "type": "record",
        "name": "Row",
        "fields": [{"name": n, "type": t} for n, t in types.items()],
    }
    row = {
        "n": None,
        "at": moment,
        "price": Decimal("0.10"),
        "id": str(uuid),
        "place": {"x": 1},
        "others": [{"x": 2}],
    }
    with local_pipeline() as p:
        _ = (
            p
            | beam.Create([row | {"either": 1}])
            | beam.io.WriteToAvro(
                str(tmp_path / "part"), fastavro.parse_schema(schema), num_shards=3
            )
        )
    assert read(tmp_path, list(row)) == [row]
    with pytest.raises(bs.InputError, match=r"'either'.*union of several types.*columns="):
        bs.ReadTables(tmp_path)


@pytest.mark.parametrize(
    "compress",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        zstandard.compress,
        lambda data: pa.compress(data, "lz4", asbytes=True),
    ],
)
def test_compressed_text(write, compress):
    text = b"".join(b"%d\n" % (n * 7919) for n in range(20_000))
    assert len(read(write(compress(b"v\n") + compress(text)))) == 20_000
    assert len(read(write(compress(("v\n" + text.decode()).encode("utf-16"))))) == 20_000
    with pytest.raises(bs.InputError, match="cannot read"):
        read(write(compress(b"v\n" + text)[:-99]))


class Keys(encryption.KmsClient):
    def wrap_key(self, key, name):
        return base64.b64encode(key).decode()


@pytest.mark.parametrize("plain_footer", [False, True])
def test_encrypted_parquet_is_named(files, cli, plain_footer):
    wanted = encryption.EncryptionConfiguration(
        "f", column_keys={"k": ["v"]}, plaintext_footer=plain_footer
    )
    keys = encryption.CryptoFactory(lambda _: Keys()).file_encryption_properties(
        encryption.KmsConnectionConfig(), wanted
    )
    folder = files(
        pa.table({"v": range(20_000), "open": range(20_000)}), encryption_properties=keys
    )
    for flags in (), ("--columns", "v"):
        assert "is encrypted Parquet" in cli("profile", folder, *flags).complaint
    assert not plain_footer or len(read(folder, ["open"])) == 20_000
