import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window

import beam_sketches as bs
from tests.running import STREAMING, run, source, with_window
from tests.transforms.events import timed

fanouts = pytest.mark.parametrize("fanout", [None, 2])


def counted(fanout):
    """Counts exactly, where a HyperLogLog would hide an element that came twice."""
    return bs.BuildSketch.Globally(bs.CountMin(), fanout=fanout) | beam.Map(lambda s: s.n)


@fanouts
def test_fixed_windows_need_no_flag(fanout):
    def build(p):
        events = timed(p, [("a", 0), ("b", 1), ("a", 61)]) | beam.WindowInto(
            window.FixedWindows(60)
        )
        return events | bs.CountDistinct.Globally(fanout=fanout) | beam.Map(with_window)

    assert sorted(run(build)) == [((0, 60), 2), ((60, 120), 1)]


@fanouts
def test_sliding_windows_count_once_each(fanout):
    def build(p):
        events = timed(p, [("x", 7)]) | beam.WindowInto(window.SlidingWindows(10, 5))
        return events | counted(fanout) | beam.Map(with_window)

    assert sorted(run(build)) == [((0, 10), 1), ((5, 15), 1)]


@fanouts
def test_sessions_merge_by_key(fanout):
    def build(p):
        pairs = [(("a", 1), 0), (("a", 2), 8), (("b", 1), 16), (("a", 3), 24)]
        events = timed(p, pairs) | beam.WindowInto(window.Sessions(10))
        return events | bs.CountDistinct.PerKey(fanout=fanout) | beam.Map(with_window)

    assert sorted(run(build)) == [((0, 18), ("a", 2)), ((16, 26), ("b", 1)), ((24, 34), ("a", 1))]


@pytest.mark.parametrize(
    "combiner, expected",
    [("OUTPUT_AT_EARLIEST", {"a": 3, "b": 5}), ("OUTPUT_AT_LATEST", {"a": 9, "b": 5})],
)
def test_timestamps_follow_the_combiner(combiner, expected):
    def build(p):
        tables = [
            (pa.table({"k": pa.array(k, pa.string()).dictionary_encode(), "v": list(k)}), t)
            for k, t in [("ab", 5), ("a", 3), ("a", 9), ("", 1)]
        ]
        return (
            timed(p, tables)
            | beam.WindowInto(
                window.FixedWindows(60),
                timestamp_combiner=getattr(window.TimestampCombiner, combiner),
            )
            | bs.CountDistinct.PerKey(key="k", column="v")
            | beam.Map(lambda pair, stamp=beam.DoFn.TimestampParam: (pair[0], float(stamp)))
        )

    assert dict(run(build)) == expected


@fanouts
def test_a_trigger_that_counts_sees_every_element(fanout):
    def build(p):
        stream = Stream().add_elements([1, 2, 3, 4]).add_elements([5, 6, 7, 8])
        every_four = beam.WindowInto(
            window.GlobalWindows(),
            trigger.Repeatedly(trigger.AfterCount(4)),
            trigger.AccumulationMode.DISCARDING,
        )
        return p | stream.advance_watermark_to_infinity() | every_four | counted(fanout)

    assert run(build, STREAMING) == [4, 4]


def test_a_repeated_trigger_on_bounded_input_ends():
    def build(p):
        every_four = beam.WindowInto(
            window.GlobalWindows(),
            trigger.Repeatedly(trigger.AfterCount(4)),
            trigger.AccumulationMode.DISCARDING,
        )
        return source(p, list(range(1, 9))) | every_four | counted(None)

    assert sum(run(build)) == 8


@pytest.mark.lengthy
@fanouts
@pytest.mark.parametrize("mode, late", [("ACCUMULATING", 2), ("DISCARDING", 1)])
def test_late_data_is_kept(fanout, mode, late):
    def build(p):
        stream = (
            Stream()
            .add_elements([window.TimestampedValue("a", 1)])
            .advance_watermark_to(20)
            .add_elements([window.TimestampedValue("b", 2)])
            .advance_watermark_to_infinity()
        )
        lenient = beam.WindowInto(
            window.FixedWindows(10),
            trigger.AfterWatermark(late=trigger.AfterCount(1)),
            getattr(trigger.AccumulationMode, mode),
            allowed_lateness=100,
        )
        return p | stream | lenient | counted(fanout)

    assert sorted(run(build, STREAMING)) == [1, late]
