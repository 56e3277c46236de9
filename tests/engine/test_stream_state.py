"""What a stream's steps hold in state, and for how long, with the watermark moved by hand."""

from collections import Counter, defaultdict
from random import Random

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window

import beam_sketches as bs
from tests import steps
from tests.running import local_pipeline, source

MODES = trigger.AccumulationMode
TOTALS = (
    bs.GroupBy("k")
    .aggregate_field("v", sum, "total")
    .aggregate_field("v", bs.HyperLogLogFn(6), "different")
)
BY_PARTITION = TOTALS.with_options(shuffle="partitions")


def in_a_stream(transform, windows):
    p = local_pipeline()
    _ = p | Stream() | windows | "Tested" >> transform
    return steps.steps_in(steps.step_named(p, "Tested"))


def with_early_panes(mode, lateness=0):
    early = trigger.AfterWatermark(early=trigger.AfterProcessingTime(5), late=trigger.AfterCount(1))
    return beam.WindowInto(window.FixedWindows(10), early, mode, allowed_lateness=lateness)


def send(sketch, stateful, elements, own):
    made = []
    bundle = steps.Bundle([sketch], made.append)
    bundle.start()
    for element in elements:
        bundle.process(window.WindowedValue(element, own.start, [own]))
    bundle.finish()
    stateful.process(made)


@pytest.mark.lengthy
@pytest.mark.parametrize("lateness", [0, 15])
@pytest.mark.parametrize("mode", [MODES.ACCUMULATING, MODES.DISCARDING])
def test_state_stays_level_over_two_hundred_windows(mode, lateness):
    grouped = BY_PARTITION.with_options(partitions=1)
    sketch, merge, _, answer = in_a_stream(grouped, with_early_panes(mode, lateness))
    merging, held = steps.Stateful(merge), []
    for start in range(0, 2000, 10):
        own = window.IntervalWindow(start, start + 10)
        send(sketch, merging, [{"k": start, "v": 1}], own)
        if start % 20:
            merging.fire_real_time_timers()
        send(sketch, merging, [{"k": start, "v": 2}], own)
        merging.move_watermark(own.end)
        pieces = [each.value[1] for each in merging.take_outputs() if each.windows[0] == own]
        assert steps.outputs([answer], [(0, pieces)]) == [(start, 3, 2)]
        assert not merging.real_time_timers  # one that is still set would hold the pane back
        held.append(merging.held_bytes)
    assert max(held[100:]) <= 1.1 * max(held[:10])
    merging.move_watermark(9999)
    assert merging.held_bytes == 0 and not merging.watermark_timers


def test_state_grows_with_the_keys_and_not_the_events():
    grouped = BY_PARTITION.with_options(partitions=1)  # pieces so large that each is counted
    sketch, merge, _, answer = in_a_stream(grouped, beam.WindowInto(window.FixedWindows(10)))
    merging, own, held = steps.Stateful(merge), window.IntervalWindow(0, 10), []
    for bundle in range(60):
        numbers = range(bundle * 20_000, (bundle + 1) * 20_000)
        send(sketch, merging, [pa.table({"k": [n % 40 for n in numbers], "v": numbers})], own)
        held.append(merging.held_bytes)
    assert max(held[30:]) <= 1.2 * max(held[:30]) < 8 * 1_200_000 / 4
    merging.move_watermark(10)
    groups = defaultdict(list)
    for partition, piece in (each.value for each in merging.take_outputs()):
        groups[partition].append(piece)
    rows = steps.outputs([answer], groups.items())
    assert {row.k: row.total for row in rows} == {
        k: sum(range(k, 1_200_000, 40)) for k in range(40)
    }


@pytest.mark.lengthy
def test_small_pieces_are_merged_too():
    grouped = bs.GroupBy("k").aggregate_field("v", sum, "total")
    grouped = grouped.with_options(shuffle="partitions", partitions=1)
    sketch, merge, _, answer = in_a_stream(grouped, beam.WindowInto(window.FixedWindows(10)))
    merging, own, held = steps.Stateful(merge), window.IntervalWindow(0, 10), []
    for _ in range(400):
        send(sketch, merging, [pa.table({"k": range(300), "v": [1] * 300})], own)
        held.append(merging.held_bytes)
    assert max(held) < 400 * held[0] / 5
    merging.move_watermark(10)
    pieces = [each.value[1] for each in merging.take_outputs()]
    assert sorted(steps.outputs([answer], [(0, pieces)])) == [(k, 400) for k in range(300)]
    assert merging.held_bytes == 0


def test_premerging_clears_the_timer_that_it_no_longer_needs():
    grouped = TOTALS.with_options(premerge_seconds=60)
    sketch, _, premerge, *_ = in_a_stream(grouped, with_early_panes(MODES.DISCARDING))
    merging, own = steps.Stateful(premerge), window.IntervalWindow(0, 10)
    for fire in merging.fire_real_time_timers, lambda: merging.move_watermark(10):
        send(sketch, merging, [{"k": 0, "v": 1}], own)
        assert merging.real_time_timers and merging.watermark_timers
        fire()
        assert len(merging.take_outputs()) == 1
        assert not (merging.real_time_timers or merging.watermark_timers or merging.held_bytes)


@pytest.mark.lengthy
def test_dedupe_over_two_hundred_ttls():
    random, ttl, everywhere = Random(0), 10, beam.WindowInto(window.GlobalWindows())
    shard, split = in_a_stream(bs.SplitFirstSeen(300, key="k", ttl=ttl), everywhere)
    splitting, seen, held, mistakes = steps.Stateful(split), defaultdict(list), [], Counter()
    for now in range(0, 200 * ttl, 2):
        splitting.move_watermark(now)
        for _ in range(4):
            key, at = random.randrange(now // 4, now // 4 + 30), now + random.randint(-ttl, ttl)
            (sharded,) = steps.outputs([shard], [{"k": key}])
            splitting.process([window.WindowedValue(sharded, at, [window.GlobalWindow()])])
            nearest = min((abs(at - each) for each in seen[key]), default=999)
            is_first = bool(splitting.take_outputs())
            assert not (is_first and nearest <= ttl)
            mistakes[is_first] += nearest >= 2 * ttl
            seen[key].append(at)
        held.append(splitting.held_bytes)
    assert mistakes[False] <= 0.01 * mistakes[True] and mistakes[True] > 500
    assert max(held[100:]) <= 1.2 * max(held[:100])
    splitting.move_watermark(9999)
    assert splitting.held_bytes == 0 and not splitting.watermark_timers


def test_too_many_keys_in_one_ttl(caplog):
    shard, split = steps.of(bs.SplitFirstSeen(50, ttl=10))
    keyed = steps.outputs([shard], range(500))
    steps.Stateful(split).process(
        [window.WindowedValue(k, 0, [window.GlobalWindow()]) for k in keyed]
    )
    assert "more keys in one ttl than its capacity" in caplog.text


@pytest.mark.parametrize(
    "windows",
    [
        lambda: beam.WindowInto(window.Sessions(5)),
        lambda: beam.WindowInto(window.FixedWindows(5), timestamp_combiner="OUTPUT_AT_LATEST"),
        lambda: beam.WindowInto(
            window.FixedWindows(5), trigger.Repeatedly(trigger.AfterCount(2)), MODES.DISCARDING
        ),
    ],
)
def test_what_partitions_cannot_serve(windows):
    with pytest.raises(ValueError, match='give shuffle="keys"'):
        in_a_stream(BY_PARTITION, windows())


def test_an_unbounded_input_makes_the_whole_job_a_stream():
    p = local_pipeline()
    _ = p | Stream(), source(p, []) | "Bounded" >> TOTALS
    assert isinstance(steps.step_named(p, "Bounded/Merge").transform, beam.CombinePerKey)
