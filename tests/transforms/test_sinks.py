"""A GroupBy's output goes into Beam's sinks as it is."""

import base64
import csv
import datetime as dt
import json
import subprocess
import sys
import uuid
from decimal import Decimal
from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.gcp.bigquery_tools import RowAsDictJsonCoder
from apache_beam.yaml.yaml_transform import YamlTransform

import beam_sketches as bs
from tests.running import TWO_PROCESSES, local_pipeline, run, source
from tests.sketches.registry import filled

DAY, NOON = dt.date(2024, 1, 31), dt.datetime(2024, 1, 31, 12, tzinfo=dt.UTC)
EVENTS = pa.table(
    {
        "day": [DAY, DAY, None],
        "country": ["no", "no", "se"],
        "at": pa.array([NOON] * 3, pa.timestamp("ms", "UTC")),
        "price": [Decimal("0.10"), Decimal("9.95"), None],
        "user": pa.array([1, 2, None], pa.int32()),
        "latency": [1.5, float("inf"), None],
    }
)
FLAT = (
    bs.GroupBy("day", "country")
    .aggregate_field("user", beam.combiners.CountCombineFn(), "events")
    .aggregate_field("price", sum, "revenue")
    .aggregate_field("at", max, "last")
    .aggregate_field("user", bs.HyperLogLogFn(), "users")
    .aggregate_field("latency", bs.KLLFn([0.5, 1]), ["p50", "worst"])
)
NESTED = (
    FLAT.aggregate_field("user", bs.MisraGriesFn(1), "top")
    .aggregate_field(["country", "day"], bs.ReservoirFn(1), "sample")
    .aggregate_field("user", bs.SketchFn(bs.HyperLogLog()), "sketch")
)
EXPECTED = [
    {
        **{"day": DAY, "country": "no", "events": 2, "revenue": Decimal("10.05"), "last": NOON},
        **{"users": 2, "p50": 1.5, "worst": float("inf")},
        "top": [{"item": 1, "count": 1, "lower": 1, "upper": 1}],
        "sample": [{"country": "no", "day": DAY}],
        "sketch": filled(bs.HyperLogLog, [1, 2]).to_bytes(),
    },
    {
        **{"day": None, "country": "se", "events": 1, "revenue": None, "last": NOON},
        **{"users": 0, "p50": None, "worst": None, "top": []},
        "sample": [{"country": "se", "day": None}],
        "sketch": bs.HyperLogLog().to_bytes(),
    },
]


@pytest.fixture
def events(tmp_path):
    pq.write_table(EVENTS, tmp_path / "events.parquet")
    return lambda p: p | bs.ReadTables(tmp_path / "events.parquet")


def written(folder):
    return pq.read_table(folder).sort_by("country")


WAYS = {
    "rows": (lambda: NESTED, beam.io.WriteToParquet, ()),
    "shuffled rows": (
        lambda: NESTED | beam.Reshuffle() | beam.Filter(lambda row: row.events),
        beam.io.WriteToParquet,
        TWO_PROCESSES,
    ),
    "tables": (NESTED.as_tables, beam.io.WriteToParquet, ()),
    "tables, batched": (NESTED.as_tables, beam.io.WriteToParquetBatched, ()),
}


@pytest.mark.lengthy
@pytest.mark.parametrize("way", WAYS)
def test_parquet(events, tmp_path, way):
    grouped, sink, flags = WAYS[way]
    with local_pipeline(flags) as p:
        _ = events(p) | grouped() | sink(str(tmp_path / "out/part"))
    table = written(tmp_path / "out")
    assert table.to_pylist() == EXPECTED
    assert table.schema.field("day").type == pa.date32()
    assert table.schema.field("revenue").type == pa.decimal128(38, 2)


def test_csv(events, tmp_path):
    with local_pipeline() as p:
        _ = events(p) | FLAT | beam.io.WriteToCsv(str(tmp_path / "part"))
    rows = [row for f in tmp_path.glob("part*") for row in csv.reader(f.read_text().splitlines())]
    assert {",".join(row) for row in rows} == {
        "day,country,events,revenue,last,users,p50,worst",
        "2024-01-31,no,2,10.05,2024-01-31 12:00:00+00:00,2,1.5,inf",
        ",se,1,,2024-01-31 12:00:00+00:00,0,,",
    }


class Daily(NamedTuple):
    day: dt.date | None
    country: str
    users: int


def test_output_types_give_a_schema_to_untyped_input(tmp_path):
    users = bs.GroupBy("day", "country").aggregate_field("user", bs.HyperLogLogFn(), "users")
    sink = beam.io.WriteToParquet(str(tmp_path / "part"))
    with pytest.raises(ValueError, match=r"\['day', 'country'\] are not known.*with_output_types"):
        source(local_pipeline(), []) | users | sink

    def build(p):
        rows = source(p, EVENTS.to_pylist()) | users.with_output_types(Daily)
        _ = rows | sink
        return rows

    assert set(map(type, run(build))) == {Daily}
    typed = users.with_output_types(Daily).as_tables()
    (table,) = run(lambda p: source(p, EVENTS[2:].to_pylist()) | typed)
    assert table.schema.field("day").type == pa.date32()
    assert written(tmp_path).to_pylist() == [{n: row[n] for n in Daily._fields} for row in EXPECTED]


class UnsentToBigQuery(beam.io.WriteToBigQuery):
    """Not built in full, since that needs Google's libraries and servers."""

    def __init__(self):
        beam.PTransform.__init__(self)
        self.method = "FILE_LOADS"

    def to_runner_api_parameter(self, context):
        return beam.PTransform.to_runner_api_parameter(self, context)

    def display_data(self):
        return {}

    def beams_own_step(self, rows):
        return rows | beam.Map(lambda row: RowAsDictJsonCoder().encode(row))


def test_bigquerys_json_takes_the_rows(events, monkeypatch):
    monkeypatch.setattr(beam.io.WriteToBigQuery, "expand", UnsentToBigQuery.beams_own_step)
    rows = map(json.loads, run(lambda p: events(p) | NESTED | UnsentToBigQuery()))
    row = min(rows, key=lambda row: row["country"])
    assert base64.b64decode(row.pop("sketch")) == EXPECTED[0]["sketch"]
    assert (row["day"], row["revenue"], row["worst"]) == ("2024-01-31", "10.05", "Infinity")
    assert row["top"] == EXPECTED[0]["top"]


def test_bigquerys_json_takes_durations_and_uuids(monkeypatch):
    monkeypatch.setattr(beam.io.WriteToBigQuery, "expand", UnsentToBigQuery.beams_own_step)
    rows = [{"wait": -dt.timedelta(days=1, seconds=61.5), "id": uuid.UUID(int=1), "n": 1}]
    grouped = bs.GroupBy("wait", "id").aggregate_field("n", sum, "n")
    (line,) = run(lambda p: source(p, rows) | grouped | UnsentToBigQuery())
    assert json.loads(line) == {"wait": "0-0 0 -24:1:1.500000", "id": str(rows[0]["id"]), "n": 1}


def test_other_input_reaches_the_sinks_unchanged(events):
    p = local_pipeline()
    _ = events(p) | FLAT
    with pytest.raises(ValueError, match="A schema is required"):
        source(p, []) | beam.io.WriteToParquet("unused")


def test_one_sink_serves_two_schemas_and_a_subclass_keeps_its_expand(events, tmp_path):
    class OnlyNorway(beam.io.WriteToParquet):
        def expand(self, rows):
            return super().expand(rows | beam.Filter(lambda row: row.country == "no"))

    sink = OnlyNorway(str(tmp_path / "out/part"))
    for grouped, fields in (FLAT, 8), (NESTED, 11):
        with local_pipeline() as p:
            _ = events(p) | grouped | sink
        assert written(tmp_path / "out").shape == (1, fields)


BEAMS_CLASSES = """
import sys
import apache_beam as beam

def classes():
    modules = [each for name, each in sys.modules.items() if name.startswith("apache_beam")]
    members = (each for module in modules for each in list(vars(module).values()))
    beams = {c for c in members if isinstance(c, type) and c.__module__.startswith("apache_beam")}
    return {cls: dict(vars(cls)) for cls in beams}

def changed(before):
    return [
        (cls, name)
        for cls, members in before.items()
        for name, member in vars(cls).items()
        if members.get(name) is not member and not is_beams_own_record(name, member)
    ]

BEAMS_RECORDS = int, list, dict, set, tuple, beam.options.pipeline_options.PipelineOptions

def is_beams_own_record(name, member):  # it keeps hints, options and counts on classes as it runs
    return isinstance(member, BEAMS_RECORDS)

before = classes()
import beam_sketches as bs
with beam.Pipeline("FnApiRunner") as p:
    rows = p | beam.Create([beam.Row(k=1)]) | bs.GroupBy("k").aggregate_field("k", sum, "n")
    rows | beam.io.WriteToParquet("b")
    sets = p | "Baskets" >> beam.Create([[1]]) | bs.FrequentItemsets(1.0)
    sets | "Sets" >> beam.io.WriteToParquet("c")
print(changed(before))
beam.io.WriteToParquet.expand = None
print(len(changed(before)))
"""


@pytest.mark.lengthy
def test_beams_classes_stay_as_they_were(tmp_path):
    printed = subprocess.check_output(
        [sys.executable, "-c", BEAMS_CLASSES], cwd=tmp_path, text=True
    )
    assert printed.splitlines() == ["[]", "1"]


def test_yaml_combines_then_writes_parquet(tmp_path):
    def combine(fn, value, **config):
        return {"value": value, "fn": {"type": f"beam_sketches.{fn}", "config": config}}

    combined = {
        "users": combine("HyperLogLogFn", "user"),
        "p50": combine("KLLFn", "ms", quantiles=[0.5], item_type="float"),
        "top": combine("MisraGriesFn", "user", top=1, item_type="str"),
        "sample": combine("ReservoirFn", "user", size=1, item_type="str"),
        "surprise": combine("AMSFn", "user"),
    }
    steps = [
        {"type": "Create", "config": {"elements": [{"country": "no", "user": "a", "ms": 1.5}] * 2}},
        {
            "type": "Combine",
            "config": {"language": "python", "group_by": ["country"], "combine": combined},
        },
        {"type": "WriteToParquet", "config": {"path": str(tmp_path / "part")}},
    ]
    with local_pipeline() as p:
        _ = p | YamlTransform(json.dumps({"type": "chain", "transforms": steps}))
    top = [{"item": "a", "count": 2, "lower": 2, "upper": 2}]
    assert written(tmp_path).to_pylist() == [
        {"country": "no", "users": 1, "p50": [1.5], "top": top, "sample": ["a"], "surprise": 4.0}
    ]


@pytest.mark.parametrize("name", ["HyperLogLogFn", "KLLFn"])
def test_yaml_with_no_config_says_what_to_write(name):
    combine = {"n": {"value": "v", "fn": f"beam_sketches.{name}"}}
    steps = [
        {"type": "Create", "config": {"elements": [{"k": "a", "v": 5.5}]}},
        {
            "type": "Combine",
            "config": {"language": "python", "group_by": ["k"], "combine": combine},
        },
    ]
    message = f"type: beam_sketches.{name}, config: {{}}"
    with pytest.raises(Exception, match=message), local_pipeline() as p:
        _ = p | YamlTransform(json.dumps({"type": "chain", "transforms": steps}))
