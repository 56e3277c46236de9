"""What one machine hides: coders, type checks, repeated work and held records."""

import gc
from collections import Counter
from functools import reduce
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms import trigger, window

import beam_sketches as bs
from beam_sketches.transforms.membership import filter_parts
from tests.running import local_pipeline, run, run_all, source, with_window

COUNT = beam.combiners.CountCombineFn()


class Order(NamedTuple):
    user: int
    amount: float


class Unpicklable:
    def __init__(self, user):
        self.user = user

    def __reduce__(self):
        raise TypeError("only its coder can store this")


class ItsCoder(beam.coders.Coder):
    def encode(self, value):
        return b"%d" % value.user

    def decode(self, data):
        return Unpicklable(int(data))


beam.coders.registry.register_coder(Order, beam.coders.RowCoder)
beam.coders.registry.register_coder(Unpicklable, ItsCoder)


def test_elements_keep_their_coder():
    def build(p):
        events = source(p, [1, 2, 2]) | beam.Map(Unpicklable).with_output_types(Unpicklable)
        plans = source(p, [{"user": 2}], "Plans")
        split = events | bs.SplitFirstSeen(100, key="user")
        joined = events | bs.BloomJoin(plans, key="user")
        assert split.first.element_type is split.repeat.element_type is Unpicklable
        return {
            "repeat": split.repeat | "Repeat" >> beam.Map(lambda event: event.user),
            "joined": joined | beam.Reshuffle() | beam.Map(lambda pair: pair[1][0].user),
        }

    assert run_all(build) == {"repeat": [2], "joined": [2, 2]}


def test_rows_keep_their_schema():
    def build(p):
        orders = p | beam.Create([Order(1, 2.0), Order(1, 3.0), Order(2, 5.0)])
        first = (orders | bs.SplitFirstSeen(100, key="user")).first
        kept = orders | bs.FilterByMembership(source(p, [2]), key="user")
        assert first.element_type is kept.element_type is Order
        return first | beam.Select("user") | beam.Map(tuple)

    assert sorted(run(build)) == [(1,), (2,)]


@pytest.mark.lengthy
def test_beams_type_checks_at_run_time_pass():
    def build(p):
        numbers = p | beam.Create([1, 2, 2])
        rows = numbers | beam.Map(lambda n: beam.Row(n=int(n)))
        pairs = numbers | beam.WithKeys("k")
        return {
            "all": numbers | bs.CountDistinct.Globally(),
            "none": numbers | beam.Filter(lambda _: False) | "None" >> bs.CountDistinct.Globally(),
            "fanned": numbers | bs.Quantiles.Globally([0.5], fanout=2),
            "keyed": pairs | bs.CountDistinct.PerKey(),
            "grouped": rows | bs.GroupBy().aggregate_field("n", sum, "n") | beam.Map(tuple),
            "first": (numbers | bs.SplitFirstSeen(10)).repeat,
            "sets": numbers | beam.Map(lambda n: [n]) | bs.FrequentItemsets(min_count=2),
        }

    assert run_all(build, ["--runtime_type_check"]) == {
        "all": [2],
        "none": [0],
        "fanned": [[2]],
        "keyed": [("k", 2)],
        "grouped": [(5,)],
        "first": [2],
        "sets": [((2,), 2, 2 / 3)],
    }


def stamped(p, stamps, windows, label="Source"):
    values = [window.TimestampedValue(n, stamp) for n, stamp in enumerate(stamps)]
    return source(p, values, label) | f"Window {label}" >> beam.WindowInto(windows)


def test_a_windows_filter_is_loaded_once(monkeypatch):
    loads, load = [], filter_parts.Filter.__init__
    monkeypatch.setattr(filter_parts.Filter, "__init__", lambda *a: loads.append(load(*a)))

    def build(p):
        members = stamped(p, [0, 1, 2], window.FixedWindows(1), "Members")
        tables = [window.TimestampedValue(pa.table({"n": [n % 3, 7]}), n % 3) for n in range(30)]
        events = source(p, tables) | beam.WindowInto(window.FixedWindows(1))
        return events | bs.FilterByMembership(members, key="n") | beam.Map(len)

    assert run(build) == [1] * 30 and len(loads) == 3


class Counting(beam.combiners.CountCombineFn):
    """Also counts how often it is given a row, in any window."""

    added = 0

    def add_input(self, count, element):
        Counting.added += 1
        return count + 1

    def add_inputs(self, count, elements):
        return reduce(self.add_input, elements, count)


@pytest.mark.lengthy
@pytest.mark.parametrize("streaming", [[], ["--streaming"]], ids=["by partition", "by key"])
@pytest.mark.parametrize("buffer_bytes", [None, 1 << 20])
def test_a_slide_is_sketched_once_and_counted_in_each_window(streaming, buffer_bytes):
    Counting.added = 0

    def slides():  # made in the pipeline, since Beam is slow to pickle large data into a step
        return [(stamp % 4, np.arange(stamp, stamp + 20_000)) for stamp in range(8)]

    def tables(_):
        return [window.TimestampedValue(pa.table({"k": v % 2, "v": v}), t) for t, v in slides()]

    def build(p):
        grouped = (
            bs.GroupBy("k")
            .aggregate_field("v", COUNT, "rows")
            .aggregate_field("v", Counting(), "counted")
            .aggregate_field("v", bs.SketchFn(bs.Theta(16)), "sketch")
            .with_options(buffer_bytes=buffer_bytes)
        )
        windowed = (
            source(p, [0]) | beam.FlatMap(tables) | beam.WindowInto(window.SlidingWindows(3, 1))
        )
        return windowed | grouped | beam.Map(with_window)

    found = run(build, streaming)
    assert Counting.added == 8 * 20_000 and len(found) == 2 * 6
    for (start, end), row in found:
        own = np.concatenate([v[v % 2 == row.k] for t, v in slides() if start <= t < end])
        sketch = bs.from_bytes(row.sketch)
        assert row.rows == row.counted == sketch.n == len(own)
        assert sketch.estimate() == len(set(own))


class Record(dict):
    alive = most_alive = 0

    def __init__(self, n):
        super().__init__(n=n % 5, text=bytes(100_000))
        Record.alive += 1
        Record.most_alive = max(Record.most_alive, Record.alive)

    def __del__(self):
        Record.alive -= 1


@pytest.mark.parametrize("name", ["moment", "filter"])
def test_few_large_records_are_held(name):
    gc.collect()
    Record.most_alive = 0

    def build(p):
        records = source(p, [0]) | beam.FlatMap(lambda _: map(Record, range(1000)))
        if name == "moment":
            return records | bs.FrequencyMoment(3, column="n") | beam.Map(lambda found: found[0])
        kept = records | bs.FilterByMembership(source(p, [1], "Members"), key="n")
        return kept | beam.Map(lambda record: record["n"])

    assert Counter(run(build)) == ({5 * 200**3: 1} if name == "moment" else {1: 200})
    assert 0 < Record.most_alive < 300


def test_premerging_says_what_it_cannot_do():
    counting = {
        "trigger": trigger.Repeatedly(trigger.AfterCount(5)),
        "accumulation_mode": trigger.AccumulationMode.DISCARDING,
    }
    latest = {"timestamp_combiner": window.TimestampCombiner.OUTPUT_AT_LATEST}
    for windows, message in [
        (beam.WindowInto(window.Sessions(5)), "sessions"),
        (beam.WindowInto(window.FixedWindows(5), **counting), "counts elements"),
        (beam.WindowInto(window.FixedWindows(5), **latest), "timestamp combiner"),
    ]:
        with pytest.raises(ValueError, match=message):
            source(local_pipeline(), []) | windows | bs.CountDistinct.Globally(premerge_seconds=1)
    with pytest.raises(ValueError, match="above 0"):
        bs.CountDistinct.Globally(premerge_seconds=0)
