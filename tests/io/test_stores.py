"""The same files give the same answers on a disk, on S3 and on HDFS, in few requests."""

import gzip
import io
import pickle
from pathlib import Path

import apache_beam as beam
import boto3
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from moto.server import DomainDispatcherApplication

import beam_sketches as bs
from tests.io.counting_files import Counted
from tests.io.reading import read, tables
from tests.running import local_pipeline, run
from tests.s3 import s3  # noqa: F401
from tests.steps import outputs, step_named, steps_in


class Server:
    """Notes moto's requests. `faults[method, name]` is what befalls the next such requests."""

    def __init__(self, bucket):
        self.url, self.flags = bucket
        self.requests, self.starts, self.faults = [], [], {}
        endpoint = self.flags[0].partition("=")[2]
        self._client = boto3.session.Session().client(service_name="s3", endpoint_url=endpoint)

    def put(self, files):
        for name, content in files.items():
            self._client.put_object(Bucket=self.url.removeprefix("s3://"), Key=name, Body=content)
        self.requests.clear()
        return self.url

    def answer(self, moto, environ, start_response):
        request = environ["REQUEST_METHOD"], environ["PATH_INFO"][1:].partition("/")[2]
        self.requests.append(request)
        if asked := environ.get("HTTP_RANGE"):
            self.starts.append(int(asked.removeprefix("bytes=").partition("-")[0]))
        fault = self.faults[request].pop() if self.faults.get(request) else None
        if fault is None:
            return moto(environ, start_response)
        if fault == "drop":
            body = b"".join(moto(environ, start_response))
            return [body[: len(body) // 2]]  # and then the server closes the connection
        start_response(fault, [("Content-Length", "0")])
        return []

    def rows(self, pattern):
        return sum(run(lambda p: p | bs.ReadTables(pattern) | beam.Map(len), self.flags))


@pytest.fixture
def server(s3, monkeypatch):  # noqa: F811
    server, moto = Server(s3), DomainDispatcherApplication.__call__

    def call(app, *request):
        return server.answer(moto.__get__(app), *request)

    monkeypatch.setattr(DomainDispatcherApplication, "__call__", call)
    return server


@pytest.fixture(params=["disk", "s3", "hdfs"])
def put(request, tmp_path):
    """Stores `{name: bytes}`, and gives the path of their folder."""

    def on_disk(files):
        for name, content in files.items():
            Path(tmp_path, name).parent.mkdir(parents=True, exist_ok=True)
            Path(tmp_path, name).write_bytes(content)
        return str(tmp_path)

    def on_hdfs(files):
        Counted.reset({f"counted://root/{name}": content for name, content in files.items()})
        Counted.has_folders = True
        return "counted://root"

    if request.param == "s3":
        return request.getfixturevalue("server").put
    request.addfinalizer(Counted.reset)
    return on_disk if request.param == "disk" else on_hdfs


def parquet(**columns):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue()


NAMES = {
    "a": "d/a.csv",
    "b": "d/sub/b.csv",
    "c": "d/sub/deep/c.csv",
    "t": "d/t.tsv",
    "u": "d/_u.csv",
    "h": "d/.h.csv",
    "s": "d/.spark-staging-1/a.csv",
    "w": "d/_temporary/a.csv",
    "o": "d2/a.csv",
    "r": "r1.csv",
    "q": "r[1].csv",
    "x": "f1/a.csv",
    "y": "f[1]/a.csv",
    "z": "e/a b+ø%41.csv",
}
MATCHES = {
    "": "abctorqxyz",
    "/": "abctorqxyz",
    "/d": "abct",
    "/d/": "abct",
    "/d*": "abcto",
    "/d/*": "abctu",
    "/d/*/": "bc",
    "/d/**": "abctu",
    "/d/*.csv": "au",
    "/d/*/*.csv": "b",
    "/d/**/*.csv": "abcu",
    "/d/**.csv": "abcu",
    "/**/a.csv": "aoxy",
    "/d/**/deep/**/?.csv": "c",
    "/d/.*.csv": "h",
    "/d/.spark-staging-1": "s",
    "/d/[!a].?sv": "t",
    "/d?a.csv": "",
    "/d/a": "",
    "/d/a.csv/*": "",
    "/r[1].csv": "q",
    "/r[12].csv": "r",
    "/r[[]1].csv": "q",
    "/f[1]": "y",
    "/f[1]/*.csv": "y",
    "/e/a b+ø%41.csv": "z",
}


@pytest.mark.lengthy
def test_patterns_match_the_same_files_everywhere(put):
    root = put({name: f"v\n{letter}\n".encode() for letter, name in NAMES.items()})

    def letters(pattern):
        try:
            return sorted(row["v"] for row in read(root + pattern))
        except bs.InputError as error:
            assert "no file matches" in str(error)
            return []

    assert {p: letters(p) for p in MATCHES} == {p: sorted(own) for p, own in MATCHES.items()}


def test_folders_give_the_same_columns_and_refusals_everywhere(put):
    root = put(
        {
            "t/day=2013-01-01/a.parquet": parquet(n=[1]),
            "t/day=2013-01-02/a.csv.gz": gzip.compress(b"n\n2\n"),
            "t/day=2013-01-02/empty.csv": b"",
            "v/version=1.1/a.csv": b"n\n1\n",
            "v/version=1.10/a.csv": b"n\n2\n",
            "lake/_delta_log/0.json": b"{}",
            "lake/d=1/a.parquet": parquet(n=[1]),
        }
    )
    assert [(row["n"], row["day"].day) for row in read(f"{root}/t")] == [(1, 1), (2, 2)]
    assert str(read(f"{root}/t/day=2013-01-01/*", ["day"])[0]["day"]) == "2013-01-01"
    assert [row["version"] for row in read(f"{root}/v")] == ["1.1", "1.10"]
    for pattern in "lake", "lake/d=1", "lake/d=*/*.parquet":
        with pytest.raises(bs.InputError, match="Delta table"):
            read(f"{root}/{pattern}")


@pytest.mark.slow
def test_a_listing_of_more_than_a_page(put):
    filled = [0, 999, 1000, 1009]  # the others are empty, and so cost no request
    root = put({f"t/{n:04}.csv": b"n\n%d\n" % n * (n in filled) for n in range(1010)})
    assert [row["n"] for row in read(f"{root}/t/*.csv")] == filled


@pytest.mark.lengthy
@pytest.mark.parametrize("method, name", [("HEAD", "t/b.csv"), ("GET", "t/b.csv"), ("GET", "")])
def test_a_refusal_names_what_was_refused(server, method, name):
    root = server.put({"t/a.csv": b"n\n1\n", "t/b.csv": b"n\n2\n"})
    server.faults[method, name] = ["403 Forbidden"] * 10
    with pytest.raises(bs.InputError, match=f"{root}/{name or 't'}: .*403"):
        read(f"{root}/t")
    assert read(f"{root}/t/a.csv") == [{"n": 1}]


@pytest.mark.parametrize("fault", ["503 Slow Down", "drop"])
def test_a_passing_fault_loses_nothing(server, fault):
    root = server.put({"a.csv": b"n\n" + b"".join(b"%d\n" % n for n in range(30_000))})
    server.faults["GET", "a.csv"] = [fault, None] * 2
    assert [row["n"] for row in read(f"{root}/a.csv")] == list(range(30_000))
    assert not server.faults["GET", "a.csv"]


def test_a_file_that_has_grown_is_not_cut_short(server):
    root = server.put({"a.csv": b"n\n1\n"})
    p = local_pipeline(server.flags)
    _ = p | bs.ReadTables(root)
    server.put({"a.csv": b"n\n123\n4\n"})
    with pytest.raises(Exception, match=r"a\.csv: it has changed since it was listed"):
        p.run()


@pytest.mark.lengthy
@pytest.mark.parametrize("pattern", ["t", pytest.param("t/p*.parquet", marks=pytest.mark.slow)])
def test_small_parquet_files_take_no_more_requests_than_beams_reader(server, pattern):
    root = server.put({f"t/p{n}.parquet": parquet(n=range(1000)) for n in range(20)})
    assert server.rows(f"{root}/{pattern}") == 20_000
    assert len(server.requests) <= 62  # as many as ReadFromParquet makes


@pytest.mark.lengthy
@pytest.mark.parametrize("rows", [10, 300_000])
def test_a_text_file_is_opened_once_for_each_pass(server, rows):
    root = server.put({"t/a.csv": b"n,m\n" + b"1,2.5\n" * rows})
    assert server.rows(f"{root}/t") == rows
    assert server.requests.count(("HEAD", "t/a.csv")) == 3  # to plan, to find the types, to read


def test_a_large_file_is_fetched_about_once():
    noise = np.random.default_rng(0).random(400_000)
    Counted.reset({"counted://b/a.parquet": parquet(x=noise)})
    assert sum(run(lambda p: p | bs.ReadTables("counted://b") | beam.Map(len))) == len(noise)
    assert len(Counted.opened) == 2
    assert Counted.fetched < 1.1 * len(Counted.files["counted://b/a.parquet"])


@pytest.mark.parametrize(
    "megabytes, groups",
    [(4, 2), *(pytest.param(40, groups, marks=pytest.mark.slow) for groups in (1, 10))],
)
def test_all_columns_are_fetched_in_few_requests_and_in_order(server, megabytes, groups):
    noise = np.random.default_rng(0).random((10, megabytes * 12_500))
    table = pa.table({f"c{n}": each for n, each in enumerate(noise)})
    table = table.add_column(5, "by_arrow", [noise[0] > 0.5])
    sink = io.BytesIO()
    pq.write_table(table, sink, row_group_size=len(table) // groups, use_dictionary=False)
    assert server.rows(server.put({"a.parquet": sink.getvalue()})) == len(table)
    assert server.requests.count(("GET", "a.parquet")) == len(server.starts) <= 6
    before_the_footer = [start for start in server.starts if start < sink.tell() - 100_000]
    assert before_the_footer == sorted(before_the_footer)
    assert groups == 10 or len(server.requests) <= 1 + 6  # with the listing; ten make two parts
    Counted.reset({"counted://b/a.parquet": sink.getvalue()})
    assert sum(map(len, tables("counted://b"))) == len(table)
    assert Counted.fetched < 1.1 * sink.tell()


def test_a_plan_grows_with_the_schemas_and_not_the_files():
    wide = parquet(**{f"column_{n}": [n] for n in range(200)})

    def bytes_under_one_key(files):
        Counted.reset({f"counted://b/{n}.parquet": wide for n in range(files)})
        p = local_pipeline()
        _ = p | "Read" >> bs.ReadTables("counted://b")
        steps = steps_in(step_named(p, "Read"))
        listing, look = (next(s for s in steps if n in s.full_label) for n in ("/List", "/Look"))
        [batch] = outputs([listing], [b""])
        looked = look.transform.fn.process(batch)
        return sum(len(pickle.dumps(each)) for each in looked if isinstance(each, tuple))

    assert 0 < bytes_under_one_key(30) - bytes_under_one_key(10) < 20 * 500
