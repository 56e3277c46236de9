"""Seeded streams with late and out-of-order events, under both shuffles, against Beam's GroupBy."""

from collections import defaultdict
from random import Random

import apache_beam as beam
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window
from apache_beam.utils.windowed_value import PaneInfoTiming

import beam_sketches as bs
from tests.runners.marks import unless_old_beam
from tests.running import run_all

pytestmark = pytest.mark.runners

LATENESS = 15
ACCUMULATING, DISCARDING = (
    trigger.AccumulationMode.ACCUMULATING,
    trigger.AccumulationMode.DISCARDING,
)
TRIGGERS = {
    "default": trigger.DefaultTrigger,
    "late": lambda: trigger.AfterWatermark(late=trigger.AfterCount(1)),
    "early": lambda: trigger.AfterWatermark(trigger.AfterCount(1), trigger.AfterCount(1)),
}


def random_stream(random):
    """Each event is a number that holds its key and its value. Some windows stay empty."""
    stream, watermark = Stream(coder=beam.coders.VarIntCoder()), 100
    stream.advance_watermark_to(watermark)
    for _ in range(8):
        # A few are far too late. None is near that edge, where runners race.
        delays = random.choices([-8, -3, -1, 1, 3, 70], k=random.choice([1, 4, 12]))
        stream.add_elements(
            [window.TimestampedValue(random.randrange(60), watermark - each) for each in delays]
        )
        watermark += 2
        stream.advance_watermark_to(watermark)
        watermark += random.choice([0, 3, 6, 40])
        stream.advance_watermark_to(watermark + 0.5)
        watermark += 1
        stream.advance_watermark_to(watermark)
    return stream.advance_watermark_to_infinity().with_output_types(int)


def aggregates(group_by):
    return (
        group_by.aggregate_field("v", beam.combiners.CountCombineFn(), "n")
        .aggregate_field("v", sum, "total")
        .aggregate_field("v", bs.HyperLogLogFn(), "different")
    )


def worked_out(k, rows):
    values = [row.v for row in rows]
    return beam.Row(k=k, n=len(values), total=sum(values), different=len(set(values)))


def described(row, own=beam.DoFn.WindowParam, pane=beam.DoFn.PaneInfoParam):
    timing = PaneInfoTiming.to_string(pane.timing)
    return (int(own.start), row.k), (row.n, row.total or 0, row.different), timing


def totals(panes, mode):
    by_group = defaultdict(list)
    for group, answers, _ in panes:
        by_group[group] += [answers] if answers[0] else []
    if mode == ACCUMULATING:
        return {group: max(own) for group, own in by_group.items() if own}
    return {
        g: [sum(each) for each in zip(*own, strict=True)][:2] for g, own in by_group.items() if own
    }


@unless_old_beam("Prism repeats or loses panes")
@pytest.mark.parametrize("mode", [ACCUMULATING, DISCARDING])
@pytest.mark.parametrize("firing", TRIGGERS)
def test_both_shuffles_agree_with_beam(streaming_runner, firing, mode, request):
    random = Random(f"{firing} {mode}")
    kinds = {"fixed": window.FixedWindows(10), "sliding": window.SlidingWindows(20, 10)}
    ways = {
        "beam": lambda: aggregates(beam.GroupBy("k")),
        "keys": lambda: aggregates(bs.GroupBy("k")),
        "partitions": lambda: aggregates(bs.GroupBy("k")).with_options(shuffle="partitions"),
    }
    if (firing, mode) == ("early", DISCARDING):  # Beam's own aggregates crash on an empty pane
        ways["beam"] = lambda: beam.GroupBy("k") | beam.MapTuple(worked_out)

    def build(p):
        rows, panes = (
            p | random_stream(random) | beam.Map(lambda n: beam.Row(k=n % 6, v=n // 6)),
            {},
        )
        for kind, windows in kinds.items():
            lateness = 0 if firing == "default" else LATENESS
            windowed = rows | kind >> beam.WindowInto(
                windows, TRIGGERS[firing](), mode, None, lateness
            )
            for way, make in ways.items():
                grouped = windowed | f"{kind} {way}" >> make()
                panes[kind, way] = grouped | f"Show {kind} {way}" >> beam.Map(described)
        return panes

    panes = run_all(build, streaming_runner)
    for kind in kinds:
        theirs, by_key, by_partition = (panes[kind, way] for way in ways)
        assert totals(by_key, mode) == totals(by_partition, mode) == totals(theirs, mode) != {}
        if "in-process" in request.node.callspec.id:  # elsewhere, bundles fall as they may
            filled = [
                {pane for pane in each if pane[1][0]} for each in (theirs, by_key, by_partition)
            ]
            assert filled[0] == filled[1] and {p[:2] for p in filled[0]} == {
                p[:2] for p in filled[2]
            }
            assert firing == "default" or any(timing == "LATE" for *_, timing in filled[2])


def test_a_key_is_forgotten_after_its_ttl(streaming_runner):
    stream = Stream(coder=beam.coders.VarIntCoder())
    for second in 0, 5, 40:
        stream.advance_watermark_to(second).add_elements([window.TimestampedValue(second, second)])

    def build(p):
        events = p | stream.advance_watermark_to_infinity().with_output_types(int)
        split = events | bs.SplitFirstSeen(100, key=lambda _: "a", ttl=10)
        return {"first": split.first, "repeat": split.repeat}

    split = run_all(build, streaming_runner)
    assert (sorted(split["first"]), split["repeat"]) == ([0, 40], [5])


def test_a_late_repeat_is_a_repeat_or_there_is_a_warning(streaming_runner, caplog):
    stream = Stream(coder=beam.coders.VarIntCoder())
    for now, second in (0, 1), (15, 2):
        stream.advance_watermark_to(now).add_elements([window.TimestampedValue(second, second)])

    def build(p):
        events = p | stream.advance_watermark_to_infinity().with_output_types(int)
        windowed = events | beam.WindowInto(window.FixedWindows(10), allowed_lateness=60)
        return {
            "windowed": (windowed | bs.SplitFirstSeen(100, key=lambda _: "a")).first,
            "advised": (events | "ttl" >> bs.SplitFirstSeen(100, key=lambda _: "a", ttl=60)).first,
        }

    first = run_all(build, streaming_runner)
    assert first["advised"] == [1]
    assert first["windowed"] == [1] or "calls a late repeat first" in caplog.text
