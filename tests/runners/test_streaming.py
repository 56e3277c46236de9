"""Windows and panes on a TestStream. Counts come from CountMin, which shows any double counting."""

import re

import apache_beam as beam
import pyarrow.parquet as pq
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window
from apache_beam.transforms.userstate import CombiningValueStateSpec
from apache_beam.utils.windowed_value import PaneInfoTiming

import beam_sketches as bs
from tests.programs import program
from tests.runners.marks import skip_on_an_old_prism, unless_old_beam
from tests.running import run_all, source, with_window
from tests.transforms.events import EVENTS, PLANS, check_joins

pytestmark = pytest.mark.runners

MODES = {
    "accumulating": trigger.AccumulationMode.ACCUMULATING,
    "discarding": trigger.AccumulationMode.DISCARDING,
}
TOTALS = {"accumulating": max, "discarding": sum}


def stream_of(*steps):
    """A list is the timestamps of some elements, and a number moves the watermark."""
    stream = Stream(coder=beam.coders.VarIntCoder())  # older Prisms garble a TestStream of text
    for step in steps:
        if isinstance(step, list):
            stream.add_elements([window.TimestampedValue(0, stamp) for stamp in step])
        else:
            stream.advance_watermark_to(step)
    return stream.advance_watermark_to_infinity().with_output_types(int) | beam.Map(lambda _: "x")


def with_a_transform(**options):
    counts = bs.BuildSketch.Globally(bs.CountMin(), **options)
    return counts | beam.Map(lambda sketch: sketch.estimate("x"))


def with_a_group_by(**options):
    def agreed(row):
        assert row.rows == row.length == bs.from_bytes(row.sketch).estimate("x") == len(row.all)
        return row.rows

    grouped = (
        bs.GroupBy(str.upper)
        .aggregate_field(str, beam.combiners.CountCombineFn(), "rows")
        .aggregate_field(len, sum, "length")
        .aggregate_field(str, bs.CountMinFn(), "sketch")
        .aggregate_field(str, beam.combiners.ToListCombineFn(), "all")
    )
    return grouped.with_options(**options) | beam.Map(agreed)


@pytest.fixture(params=[with_a_transform, with_a_group_by])
def panes(request):
    def describe(count, w=beam.DoFn.WindowParam, pane=beam.DoFn.PaneInfoParam):
        return (int(w.start), int(w.end)), pane.index, PaneInfoTiming.to_string(pane.timing), count

    def counted(events, name, windowing, fanout, **options):
        return (
            events
            | f"Window {name}" >> windowing
            | f"Count {name}" >> request.param(fanout=fanout, **options)
            | f"Describe {name}" >> beam.Map(describe)
        )

    return counted


def test_kinds_of_window(streaming_runner, panes, request):
    kinds = {
        "fixed": (window.FixedWindows(10), {(0, 10): 3, (10, 20): 1, (20, 30): 1}),
        "sliding": (
            window.SlidingWindows(20, 10),
            {(-10, 10): 3, (0, 20): 4, (10, 30): 2, (20, 40): 1},
        ),
        "sessions": (window.Sessions(6), {(1, 18): 4, (25, 31): 1}),
    }

    def build(p):
        events = p | stream_of([1, 2], 5, [7], 11, [12], 20, [25])
        control = (
            events
            | beam.WindowInto(window.Sessions(6))
            | beam.CombineGlobally(beam.combiners.CountCombineFn()).without_defaults()
        )
        return {("control", None): control | beam.Map(with_window)} | {
            (name, fanout): panes(events, f"{name} {fanout}", beam.WindowInto(kind), fanout)
            for name, (kind, _) in kinds.items()
            for fanout in (None, 2)
        }

    results = run_all(build, streaming_runner)
    if "prism" in request.node.callspec.id:
        # Prism closes a session that a waiting element would extend, for Beam's own Count too.
        kinds["sessions"] = None, dict(results["control", None])
        assert sum(kinds["sessions"][1].values()) == 5
    assert dict(results.pop(("control", None))) == kinds["sessions"][1]
    for (name, _), found in results.items():
        assert sorted((span, count) for span, _, _, count in found) == sorted(
            kinds[name][1].items()
        )


def test_early_on_time_and_late_panes(streaming_runner, panes):
    triggers = {
        "late": lambda: trigger.AfterWatermark(late=trigger.AfterCount(1)),
        "early": lambda: trigger.AfterWatermark(
            early=trigger.AfterCount(1), late=trigger.AfterCount(1)
        ),
    }

    def build(p):
        events = p | stream_of([1, 2], 3, [4], 6, 15, [5], 16, 17)
        return {
            (name, mode, fanout): panes(
                events,
                f"{name} {mode} {fanout}",
                beam.WindowInto(window.FixedWindows(10), make(), MODES[mode], allowed_lateness=100),
                fanout,
            )
            for name, make in triggers.items()
            for mode in MODES
            for fanout in (None, 2)
        }

    for case, found in run_all(build, streaming_runner).items():
        name, mode, _ = case
        _, _, timings, counts = zip(*sorted(found), strict=True)
        # Prism may repeat a late pane as an early and an on-time one, so go by position.
        late = next(i for i in range(len(counts)) if TOTALS[mode](counts[: i + 1]) > 3)
        assert TOTALS[mode](counts[:late]) == 3 and TOTALS[mode](counts) == 4, (case, found)
        assert "LATE" in timings[late:] and "LATE" not in timings[:late], (case, found)
        assert timings[0] == ("EARLY" if name == "early" else "ON_TIME"), (case, found)


def test_premerging_loses_nothing_and_counts_nothing_twice(streaming_runner, panes):
    skip_on_an_old_prism(streaming_runner)

    def build(p):
        events = p | stream_of([1, 2], 3, [4], 6, 15, [5], 16, [6, 17], 18)
        return {
            (mode, fanout): panes(
                events,
                f"{mode} {fanout}",
                beam.WindowInto(
                    window.SlidingWindows(20, 10),
                    trigger.AfterWatermark(late=trigger.AfterCount(1)),
                    MODES[mode],
                    allowed_lateness=100,
                ),
                fanout,
                premerge_seconds=1,
            )
            for mode in MODES
            for fanout in (None, 2)
        }

    for (mode, _), found in run_all(build, streaming_runner).items():
        totals = {
            span: TOTALS[mode](each[-1] for each in found if each[0] == span) for span, *_ in found
        }
        assert totals == {(-10, 10): 5, (0, 20): 6, (10, 30): 1}, found
        assert ((-10, 10), 0, "ON_TIME", 3) in found


def test_state_and_side_inputs(streaming_runner):
    class RunningCount(beam.DoFn):
        SKETCH = CombiningValueStateSpec("sketch", combine_fn=bs.CountMinFn())

        def process(self, pair, state=beam.DoFn.StateParam(SKETCH)):  # noqa: B008
            for _ in range(25):
                state.add(pair[1])
            yield state.read().estimate("x")

    def build(p):
        events = p | stream_of([1, 2], 5, [7], 11, [12])
        windowed = events | beam.WindowInto(window.FixedWindows(10))
        keyed = events | beam.Map(lambda x: ("k", x)).with_output_types(tuple[str, str])
        return {
            "running": keyed | beam.ParDo(RunningCount()),
            "first": (windowed | bs.SplitFirstSeen(100)).first,
        }

    found = run_all(build, streaming_runner)
    assert sorted(found["running"]) == [25, 50, 75, 100] and found["first"] == ["x", "x"]


@unless_old_beam("Prism gives a stream's first elements an empty side input")
def test_a_stream_joins_a_bounded_table(portable):
    def large(p):
        events = p | stream_of(list(range(300)), 300, list(range(300, 600)))
        events |= beam.Map(lambda _, rows, at=beam.DoFn.TimestampParam: rows[int(at)], EVENTS)
        return events | beam.WindowInto(window.FixedWindows(200))

    assert len(check_joins(large, lambda p: source(p, PLANS), [*portable, "--streaming"])) == 3


def test_the_live_dashboard(streaming_runner):
    names = program("live_dashboard")
    dashboard, line = names["dashboard"], names["line"]

    def build(p):
        def event(_, stamp=beam.DoFn.TimestampParam):
            at, status = stamp.to_utc_datetime(has_tz=True), 503 if stamp == 3 else 200
            own = {"user": int(stamp) % 2, "latency_ms": int(stamp)}
            return {"at": at, "page": "/", "status": status} | own

        events = p | stream_of([1, 2, 3], 5, [7], 61, [62]) | beam.Map(event)
        return {"": dashboard(events, 60) | beam.Map(line)}

    assert sorted(run_all(build, streaming_runner)[""]) == [
        "00:00:00 /: 3 views, 2 users, p99 7 ms",
        "00:01:00 /: 1 views, 1 users, p99 62 ms",
    ]


def test_the_live_dashboard_on_a_real_clock(portable, capsys, tmp_path):
    flags = [*portable, "--streaming", f"--output={tmp_path}/live"]
    program("live_dashboard")["main"](["--seconds=3", "--window=1", *flags])
    printed = re.findall(r"(\d+) views", capsys.readouterr().out)
    stored = pq.read_table(tmp_path / "live")["views"].to_pylist()
    assert sorted(map(int, printed)) == sorted(stored) and 1150 < sum(stored) <= 1200
