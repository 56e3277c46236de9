"""Our WindowInto and `with_window`, against Beam's windows."""

import datetime as dt
from collections import Counter
from random import Random

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.transforms import window
from apache_beam.utils.timestamp import Timestamp

import beam_sketches as bs
from tests.running import counters_of, run, run_all, source, through

EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
EARLIEST = {"timestamp_combiner": window.TimestampCombiner.OUTPUT_AT_EARLIEST}
WINDOWS = {
    "fixed": lambda r: (window.FixedWindows(r.choice([7, 2.5]), r.randrange(5)), {}),
    "sliding": lambda r: (window.SlidingWindows(r.choice([20, 35]), 5, r.randrange(5)), {}),
    "uneven": lambda r: (window.SlidingWindows(r.choice([13, 22]), 4, r.randrange(4)), {}),
    "two deep": lambda r: (window.SlidingWindows(10, 6), {}),
    "with gaps": lambda r: (window.SlidingWindows(3, 10), {}),
    "sessions": lambda r: (window.Sessions(4), {}),
    "earliest": lambda r: (window.FixedWindows(30), EARLIEST),
}


def at(seconds):
    return EPOCH + dt.timedelta(seconds=seconds)


def aggregates(group_by):
    return (
        group_by.aggregate_field("v", sum, "total")
        .aggregate_field("v", bs.HyperLogLogFn(), "different")
        .aggregate_field("v", beam.combiners.ToListCombineFn(), "values")
    )


def described(row, own=beam.DoFn.WindowParam, stamp=beam.DoFn.TimestampParam):
    edges = own.start.to_utc_datetime(has_tz=True), own.end.to_utc_datetime(has_tz=True)
    assert (getattr(row, "since", edges[0]), getattr(row, "until", edges[1])) == edges
    seconds = round(float(stamp), 2)  # a shuffle keeps only milliseconds
    return *edges, seconds, row.k, row.total, row.different, sorted(row.values)


def compare_with_beams(kind, seed, flags=()):
    random = Random(seed)
    windowfn, options = WINDOWS[kind](random)
    times = [
        random.choice([random.randrange(-60, 60), random.randrange(-480, 480) / 8])
        for _ in range(90)
    ]
    rows = [{"at": at(t), "k": random.choice("abc"), "v": random.randrange(9)} for t in times]
    table = pa.Table.from_pylist(rows)
    table = table.set_column(0, "at", table["at"].cast(pa.timestamp(random.choice(["ms", "ns"]))))
    timed = [window.TimestampedValue(beam.Row(**r), t) for r, t in zip(rows, times, strict=True)]
    ours = bs.WindowInto(windowfn, timestamp="at", **options)
    grouped = aggregates(bs.GroupBy("k")).with_window("since", "until")

    def build(p):
        theirs = source(p, timed) | beam.WindowInto(windowfn, **options)
        answers = {"beam": theirs | "Beam's" >> aggregates(beam.GroupBy("k"))}
        for form, elements in ("tables", [table[:40], table[40:]]), ("records", rows):
            answers[form] = source(p, elements, form) | f"Group {form}" >> (ours | grouped)
        return {
            form: each | f"Show {form}" >> beam.Map(described) for form, each in answers.items()
        }

    answers = run_all(build, flags)
    assert sorted(answers["tables"]) == sorted(answers["records"]) == sorted(answers["beam"]) != []


@pytest.mark.lengthy
@pytest.mark.parametrize("kind", WINDOWS)
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 8))]
)
def test_it_agrees_with_beams_windows(kind, seed):
    compare_with_beams(kind, seed)


def test_an_event_before_1970_in_offset_windows():
    table = pa.table({"at": [at(-23)], "v": [1]})
    windows = bs.WindowInto(window.FixedWindows(10, 3), timestamp="at")
    grouped = bs.GroupBy("v").aggregate_field("v", sum, "n").with_window("since", "until")
    (answer,) = through([table], windows | grouped.as_tables())
    assert answer.to_pylist() == [{"v": 1, "n": 1, "since": at(-27), "until": at(-17)}]
    assert answer.schema.field("since").type == pa.timestamp("us", "UTC")


def test_tables_stay_tables_and_dates_are_utc(caplog):
    days = [dt.date(2024, 1, 2), None, dt.date(2024, 1, 1), dt.date(2024, 1, 2)]
    table = pa.table({"day": days, "v": range(4)})
    daily = bs.WindowInto(window.FixedWindows(86400), timestamp="day")
    stamped = beam.Map(lambda piece, stamp=beam.DoFn.TimestampParam: (stamp, piece))
    pieces = dict(through([table], daily | stamped))
    first = Timestamp.from_rfc3339("2024-01-01T00:00:00Z")
    assert pieces == {first: table.take([2]), first + 86400: table.take([0, 3])}
    assert "rows with no 'day' are in no window" in caplog.text
    assert counters_of(lambda p: source(p, table.to_pylist()) | daily) == {"rows_skipped": 1}


class CountsItsInputs(beam.combiners.CountCombineFn):
    def add_inputs(self, count, elements):
        beam.metrics.Metrics.counter("beam_sketches", "inputs").inc(len(elements))
        return count + len(elements)


@pytest.mark.parametrize("keys", [["k"], []])
def test_a_row_is_aggregated_once_under_sliding_windows(keys):
    table = pa.table({"at": [at(n // 50) for n in range(500)], "k": [n % 40 for n in range(500)]})
    windows = bs.WindowInto(window.SlidingWindows(8, 1), timestamp="at")
    grouped = bs.GroupBy(*keys).aggregate_field("k", CountsItsInputs(), "n")
    counted = counters_of(lambda p: source(p, [table]) | windows | grouped)
    assert counted["inputs"] == counted["rows_grouped"] == 500


@pytest.mark.lengthy
def test_heavy_groups_in_sliding_windows_within_a_small_buffer():
    days = [n % 6 for n in range(60_000)]
    table = pa.table({"at": list(map(at, days)), "k": [n % 7 // 3 for n in range(60_000)]})
    windows = bs.WindowInto(window.SlidingWindows(4, 1), timestamp="at")
    grouped = bs.GroupBy("k").aggregate_field("at", bs.MisraGriesFn(9), "top").with_window("since")
    small = grouped.with_options(buffer_bytes=1 << 16, partitions=1)
    rows = run(lambda p: p | beam.Create([table]) | windows | small)
    exact = Counter(zip(table["k"].to_pylist(), days, strict=True))
    assert len(rows) == 3 * 9
    for row in rows:
        first = (row.since - EPOCH).total_seconds()
        expected = {at(day): exact[row.k, day] for day in range(6) if first <= day < first + 4}
        assert {each.item: each.count for each in row.top} == expected
