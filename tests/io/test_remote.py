"""Files that are not on this machine, and more of them than the launcher should open."""

import gzip
import io

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems
from hypothesis import given
from hypothesis import strategies as st

import beam_sketches as bs
from beam_sketches.io import remote
from tests.io.counting_files import Counted
from tests.running import local_pipeline, run

COUNT = beam.combiners.CountCombineFn()


@pytest.fixture(autouse=True)
def _no_files_or_options():
    Counted.reset()
    FileSystems.set_options(None)


def parquet(**columns):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue()


def rows_of(pattern, flags=(), **options):
    tables = run(lambda p: p | bs.ReadTables(pattern, **options), flags)
    assert len({table.schema for table in tables}) == 1
    return sorted((row for table in tables for row in table.to_pylist()), key=lambda row: row["n"])


@pytest.mark.runners
@pytest.mark.parametrize("content", [parquet(n=[1, 2]), b"n\n1\n2\n"], ids=["parquet", "csv"])
def test_the_launcher_opens_few_of_ten_thousand_files(content):
    def graph_bytes(files):
        Counted.reset({f"counted://bucket/events/part-{n}": content for n in range(files)})
        p = local_pipeline()
        _ = p | bs.ReadTables("counted://bucket/events")
        return p.to_runner_api().ByteSize()

    assert graph_bytes(100) * 1.1 > graph_bytes(10_000)
    assert 0 < len(Counted.opened) <= 50
    Counted.reset(list(Counted.files.items())[:1000])  # enough to show that workers read them all

    def build(p):
        tables = p | bs.ReadTables("counted://bucket/events")
        return tables | bs.GroupBy("n").aggregate_field("n", COUNT, "rows")

    assert sorted(run(build)) == [(1, 1000), (2, 1000)]


def test_planning_fetches_little_and_reading_fetches_one_column():
    noise = np.random.default_rng(0).random(500_000)
    content = parquet(n=np.arange(len(noise)) % 3, noise=noise)
    Counted.reset({f"counted://bucket/{n}.parquet": content for n in range(4)})
    _ = local_pipeline() | bs.ReadTables("counted://bucket/*.parquet")
    assert 0 < Counted.fetched < 4 * len(content) / 10
    Counted.fetched = 0
    assert sum(run(lambda p: p | bs.ReadTables("counted://bucket/", "n") | beam.Map(len))) == 2e6
    assert Counted.fetched < 4 * len(content) / 4


@pytest.mark.lengthy
@pytest.mark.parametrize("files", [3, 30])
@pytest.mark.parametrize("has_folders", [False, True], ids=["bucket", "hdfs"])
def test_a_folder_is_read_as_a_local_one_is(files, has_folders):
    Counted.has_folders = has_folders
    Counted.files["counted://bucket/t/day=0/empty.parquet"] = b""
    for n in range(files):
        wide = {"n": [n], "x": [0.5], "extra": ["here"]}
        content = parquet(**wide) if n == 1 else parquet(x=pa.array([1], pa.int8()), n=[n])
        Counted.files[f"counted://bucket/t/day={n % 2}/{n:02}.parquet"] = content
    Counted.files |= {"counted://bucket/t/_SUCCESS": b"", "counted://bucket/t2/a.csv": b"n\n-1\n"}
    expected = [
        {"n": n, "x": 0.5 if n == 1 else 1, "extra": "here" if n == 1 else None, "day": n % 2}
        for n in range(files)
    ]
    assert rows_of("counted://bucket/t") == rows_of("counted://bucket/t/") == expected
    assert rows_of("counted://bucket/t/*") == expected
    assert [row["extra"] for row in rows_of("counted://bucket/t", columns=["n", "extra"])][1]
    with pytest.raises(Exception, match="no column 'absent'"):
        rows_of("counted://bucket/t", columns=["absent"])


def test_many_text_files_get_one_type():
    Counted.reset({f"counted://b/{n:02}.csv.gz": gzip.compress(b"n\n%d\n" % n) for n in range(30)})
    Counted.files["counted://b/01.csv.gz"] = gzip.compress(b"n\n1.5\n")
    assert [row["n"] for row in rows_of("counted://b/*.gz")] == [0, 1.5, *range(2, 30)]


@pytest.mark.lengthy
def test_a_group_by_is_not_left_typed_by_the_wrong_files():
    Counted.reset({f"counted://b/{n:02}.parquet": parquet(n=[1]) for n in range(30)})
    Counted.files["counted://b/01.parquet"] = parquet(n=[0.5])

    def total(*patterns):
        summed = bs.GroupBy().aggregate_field("n", sum, "total")
        return run(lambda p: p | bs.ReadTables(patterns) | summed)

    with pytest.raises(Exception, match="list a file that has its full type first"):
        total("counted://b/")
    assert total("counted://b/01.parquet", "counted://b/") == [(29.5,)]


@pytest.mark.lengthy
def test_file_system_options_reach_listing_and_results(cli):
    Counted.reset({"counted://b/in/a.csv": b"n\n1\n2\n", "counted://b/baskets": b"a b\na c\n"})
    Counted.needs_host = True
    assert "hdfs_host is not set" in cli("profile", "counted://b/in").complaint
    flags = ["--hdfs_host=here", "--temp_location=counted://b/tmp"]
    assert cli("profile", "counted://b/in", "--json", *flags).json["rows"] == 2
    assert cli("itemsets", "counted://b/baskets", "--json", *flags).json["baskets"] == 2
    assert len(Counted.files) == 2
    FileSystems.set_options(None)
    tables, baskets = bs.ReadTables("counted://b/in"), bs.ReadBaskets("counted://b/baskets")
    assert len(run(lambda p: p | tables, flags[:1])[0]) == 2
    assert len(run(lambda p: p | baskets, flags[:1])) == 2


@given(st.lists(st.tuples(st.none() | st.integers(0, 1_500_000), st.integers(-1, 150_000))))
def test_growing_reads_give_the_files_bytes(steps):
    data = np.random.default_rng(0).bytes(1_400_000)
    Counted.reset({"counted://b/data": data})
    plain = io.BytesIO(data)
    growing = remote.DownloadReader(remote.Download("counted://b/data", len(data)))
    for place, size in steps:
        if place is not None:
            plain.seek(place), growing.seek(place)
        assert growing.read(size) == plain.read(size)
