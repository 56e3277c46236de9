"""Faults on Dask, which retries a task whose worker died or that raised an error."""

import os
import signal

import apache_beam as beam
import dask
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.dask.dask_runner import DaskRunner
from distributed import LocalCluster

import beam_sketches as bs
from beam_sketches.beam_support import runner_faults
from tests.runners.marks import unless_old_beam
from tests.running import saved_in, saver
from tests.sketches.registry import filled

pytestmark = pytest.mark.runners
needs_sound_dask = unless_old_beam("DaskRunner drops a bundle's last outputs")

FILES, ROWS = 6, 5000
USERS = np.arange(FILES * ROWS) * 7919 % 20_011
SHOPS = np.arange(FILES * ROWS) % 7


@pytest.fixture(scope="module")
def cluster():
    # Fusing tasks would drop the note that asks for retries.
    with (
        dask.config.set({"optimization.fuse.active": False}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as started,
    ):
        yield started


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    for number in range(FILES):
        own = slice(number * ROWS, (number + 1) * ROWS)
        table = pa.table({"user": USERS[own], "shop": SHOPS[own], "file": [number] * ROWS})
        pq.write_table(table, folder / f"{number}.parquet")
    return folder


def answers(tables):
    """As one PCollection, since Dask runs only what leads to a pipeline's last step."""
    grouped = (
        bs.GroupBy("shop")
        .aggregate_field("user", beam.combiners.CountCombineFn(), "rows")
        .aggregate_field("user", bs.SketchFn(bs.HyperLogLog()), "users")
    )
    sketch = bs.BuildSketch.Globally(bs.HyperLogLog(), column="user")
    counts = bs.BuildSketch.PerKey(bs.CountMin(), key="file", column="shop")
    return (
        tables | grouped | "Shops" >> beam.Map(lambda row: (f"shop {row.shop}", row[1:])),
        tables | sketch | "All" >> beam.Map(lambda found: ("all", (found.n, found.to_bytes()))),
        tables | counts | "Files" >> beam.MapTuple(lambda file, found: (f"file {file}", found.n)),
    ) | beam.Flatten()


def exact_answers():
    def of(users):
        return len(users), filled(bs.HyperLogLog, users).to_bytes()

    shops = [(f"shop {shop}", of(USERS[shop == SHOPS])) for shop in range(7)]
    return sorted([("all", of(USERS)), *shops, *((f"file {n}", ROWS) for n in range(FILES))])


def on_dask(cluster, build, folder):
    folder.mkdir()
    flags = [f"--dask_client_address={cluster.scheduler_address}", "--dask_partition_size=1"]
    with dask.annotate(retries=1), beam.Pipeline(DaskRunner(), PipelineOptions(flags)) as p:
        _ = build(p) | beam.combiners.ToList().without_defaults() | beam.Map(saver(folder), "")
    p.result.client.close()
    return sorted(saved_in(folder, [""])[""][-1])


@needs_sound_dask
@pytest.mark.parametrize("fault", ["none", "kill", "error"])
def test_answers_are_exact_after_a_fault(cluster, files, fault, tmp_path):
    marker, launcher = tmp_path / "struck", os.getpid()

    def strike(table):
        if fault != "none" and table["file"][0].as_py() == FILES - 1 and not marker.exists():
            marker.write_text(str(os.getpid()))
            if fault == "error":
                raise OSError("a passing fault")
            if os.getpid() != launcher:
                signal.raise_signal(signal.SIGKILL)
        return table

    def build(p):
        # Dask does not reshuffle, so each ReadTables is one bundle, and the fault is in the last.
        halves = [
            p | f"Read {half}" >> bs.ReadTables(str(files / f"[{half}].parquet"))
            for half in ("01", "23", "45")
        ]
        return answers(halves | "Together" >> beam.Flatten() | beam.Map(strike))

    assert on_dask(cluster, build, tmp_path / "results") == exact_answers()
    assert fault == "none" or int(marker.read_text()) != launcher


@needs_sound_dask
def test_text_is_read(cluster, tmp_path):
    (tmp_path / "a.csv").write_text("user\n1\n2\n2\n")

    def build(p):
        return p | bs.ReadTables(tmp_path / "a.csv") | bs.CountDistinct.Globally(column="user")

    assert on_dask(cluster, build, tmp_path / "results") == [2]


def test_an_older_dask_runner_is_refused(monkeypatch):
    monkeypatch.setattr(runner_faults, "BEAM_VERSION", (2, 66))
    for transform in bs.CountDistinct.Globally(), bs.CountDistinct.PerKey(), bs.FrequentItemsets(1):
        with pytest.raises(ValueError, match="older DaskRunners"):
            beam.Pipeline(DaskRunner()) | beam.Create([(1, 2)]) | transform


@pytest.mark.parametrize(
    "make",
    [
        lambda _: bs.CountDistinct.PerKey(premerge_seconds=1),
        lambda _: bs.CountDistinct.PerKey(shuffle="partitions"),
        lambda _: bs.SplitFirstSeen(10),
        lambda p: bs.FilterByMembership(p | "Members" >> beam.Create([(1, 2)])),
        lambda p: bs.BloomJoin(p | "Members" >> beam.Create([(1, 2)])),
    ],
    ids=["premerge", "partitions", "first seen", "filter", "join"],
)
def test_a_stream_for_an_older_prism_warns_as_it_is_built(make, monkeypatch, caplog):
    def warns(version, runner, streaming):
        monkeypatch.setattr(runner_faults, "BEAM_VERSION", version)
        p = beam.Pipeline(runner, beam.pipeline.PipelineOptions([], streaming=streaming))
        p | beam.Create([(1, 2)]) | beam.WindowInto(beam.window.FixedWindows(10)) | make(p)
        return "an older Prism" in caplog.text

    assert not warns((2, 78), "PortableRunner", streaming=True)
    assert not warns((2, 66), "PortableRunner", streaming=False)
    assert not warns((2, 66), "BundleBasedDirectRunner", streaming=True)
    assert warns((2, 66), "PortableRunner", streaming=True)
