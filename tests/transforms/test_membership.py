import datetime as dt
from functools import partial

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import window

import beam_sketches as bs
from beam_sketches.transforms.membership import filter_parts
from tests.running import STREAMING, local_pipeline, run, run_all, source, with_window
from tests.transforms.events import EVENTS, PLANS, Shop, check_joins, timed


@pytest.mark.lengthy
@pytest.mark.parametrize("capacity", [None, 5000])
@pytest.mark.parametrize("part_bytes", [filter_parts.PART_BYTES, 1000])
def test_no_member_is_dropped_and_few_others_pass(monkeypatch, capacity, part_bytes):
    monkeypatch.setattr(filter_parts, "PART_BYTES", part_bytes)

    def build(p):
        halves = [source(p, list(range(i, 5000, 2)), f"members {i}") for i in (0, 1)]
        kept = source(p, [pa.table({"id": np.arange(105_000)})]) | bs.FilterByMembership(
            halves | beam.Flatten(), key="id", capacity=capacity
        )
        return kept | beam.Map(lambda table: table["id"].to_pylist())

    (kept,) = run(build)
    assert kept[:5000] == list(range(5000)) and 700 < len(kept) - 5000 < 1200


def test_ways_to_give_the_key():
    rows = [{"user": name, "n": i} for i, name in enumerate(["a", "b", None])]

    def build(p):
        members, events = source(p, ["a", None], "members"), source(p, rows)
        table = source(p, [pa.table({"name": ["b"]})], "table")
        return {
            "field": events | "1" >> bs.FilterByMembership(members, key="user"),
            "function": events | "2" >> bs.FilterByMembership(members, key=lambda row: row["user"]),
            "column": events | "3" >> bs.FilterByMembership(table, "user", member_column="name"),
            "nobody": events | "4" >> bs.FilterByMembership(source(p, [], "nobody"), "user"),
        }

    found = {name: sorted(row["n"] for row in kept) for name, kept in run_all(build).items()}
    assert found == {"field": [0, 2], "function": [0, 2], "column": [1], "nobody": []}


def test_windowed_members_apply_to_their_window_and_timestamps_are_kept():
    def build(p):
        tens = window.FixedWindows(10)
        members = source(p, [("a", 1), ("b", 11)], "m") | "stamp" >> beam.MapTuple(
            window.TimestampedValue
        )
        events = timed(p, [("a", 2), ("b", 3), ("a", 12), ("b", 13), ("a", 25)]) | beam.WindowInto(
            tens
        )
        kept = events | bs.FilterByMembership(
            members | "tens" >> beam.WindowInto(tens), false_positive_rate=1e-9
        )
        return kept | beam.Map(lambda event, stamp=beam.DoFn.TimestampParam: (event, float(stamp)))

    assert sorted(run(build)) == [("a", 2), ("b", 13)]


def test_bloom_join_is_exact_even_with_a_poor_filter():
    day = dt.date(2020, 1, 1)
    small = [*((k, -k) for k in range(0, 900, 9)), (9, "again"), (None, 0), (day, 1), (Shop(1), 2)]
    large = [*((k % 700, k) for k in range(1400)), (9.0, "f"), (None, 3), (day, 4), (Shop(1), 5)]
    found = run(lambda p: source(p, large) | bs.BloomJoin(source(p, small, "small"), 0.5))
    expected = [(k, (a, b)) for k, a in large for other, b in small if k == other]
    assert sorted(found, key=repr) == sorted(expected, key=repr)


@pytest.mark.lengthy
def test_bloom_join_keeps_to_windows_and_filters_before_the_shuffle():
    def build(p):
        tens = window.FixedWindows(10)
        small = source(p, [(("k", "s"), 1)], "s") | "stamp" >> beam.MapTuple(
            window.TimestampedValue
        )
        large = timed(p, [(("k", "near"), 2), (("k", "far"), 12)]) | beam.WindowInto(tens)
        return large | bs.BloomJoin(small | "tens" >> beam.WindowInto(tens)) | beam.Map(with_window)

    assert run(build) == [((0, 10), ("k", ("near", "s")))]
    p = local_pipeline()
    _ = source(p, [(i, i) for i in range(10_000)]) | bs.BloomJoin(
        source(p, [(i, 0) for i in range(100)], "s")
    )
    counters = {c.key.metric.name: c.committed for c in p.run().metrics().query()["counters"]}
    assert counters["membership_checked"] == 10_000 and 100 <= counters["membership_kept"] <= 300


def test_first_never_repeats_and_few_new_keys_are_mistaken():
    events = [{"id": i % 3000} for i in range(4000)]

    def build(p):
        split = source(p, events) | bs.SplitFirstSeen(3000, key="id")
        return {name: split[name] | name >> beam.combiners.ToList() for name in ("first", "repeat")}

    first, repeat = ([row["id"] for row in rows] for [rows] in run_all(build).values())
    assert len(first) == len(set(first)) > 2970
    assert sorted(first + repeat) == sorted(row["id"] for row in events)


def test_first_seen_remembers_across_bundles_and_forgets_across_windows():
    def build(p):
        stream = Stream()
        for stamp in 1, 2, 11:
            stream.add_elements([window.TimestampedValue("a", stamp)]).advance_watermark_to(stamp)
        windowed = (
            p | stream.advance_watermark_to_infinity() | beam.WindowInto(window.FixedWindows(10))
        )
        return (windowed | bs.SplitFirstSeen(100)).first | beam.Map(with_window)

    assert sorted(run(build, STREAMING)) == [((0, 10), "a"), ((10, 20), "a")]


def test_what_needs_bounded_input_refuses_a_stream_at_once():
    p = local_pipeline()
    stream, batch = p | Stream(), source(p, [])
    for apply in [
        lambda: stream | bs.FrequencyMoment(2),
        lambda: batch | bs.FilterByMembership(stream),
        lambda: batch | bs.BloomJoin(stream),
    ]:
        with pytest.raises(ValueError, match="bounded"):
            apply()


def test_bloom_join_refuses_several_panes():
    p, lenient = local_pipeline(), beam.WindowInto(window.FixedWindows(9), allowed_lateness=5)
    small = source(p, [], "small") | "nines" >> beam.WindowInto(window.FixedWindows(9))
    with pytest.raises(ValueError, match="lateness"):
        source(p, []) | lenient | bs.BloomJoin(small)


def test_a_part_merges_both_waiting_tokens_and_set_bits():
    fn, shape = filter_parts.BuildPart(), (1, 5000, 0.01)
    tokens = np.random.default_rng(0).integers(2**64, size=2000, dtype=np.uint64)
    parts = [fn.add_input(None, (shape, some)) for some in np.split(tokens, [5, 1990])]
    assert [len(part.waiting) for part in parts] == [1, 0, 1]
    bloom = bs.from_bytes(fn.extract_output(fn.merge_accumulators([None, *parts]))[1])
    assert bloom.n == 2000 and bloom.has_tokens(tokens).all()


@pytest.mark.lengthy
def test_every_kind_of_join_is_exact_on_records_and_on_tables():
    for shape in list, lambda rows: [pa.Table.from_pylist(rows)]:
        large, small = shape(EVENTS), shape(PLANS)
        check_joins(partial(source, elements=large), partial(source, elements=small, label="s"))


@pytest.mark.lengthy
def test_windows_join_a_table_in_the_global_window():
    def large(p):
        events = timed(p, [(each, each["n"] % 30) for each in EVENTS])
        return events | beam.WindowInto(window.FixedWindows(10))

    assert len(check_joins(large, lambda p: source(p, PLANS, "small"))) == 3


@pytest.mark.lengthy
def test_left_and_anti_joins_of_pairs():
    def build(p):
        large, small = source(p, [("a", 1), ("b", 2)]), source(p, [("a", None)], "small")
        return {how: large | how >> bs.BloomJoin(small, how=how) for how in ("left", "anti")}

    found = run_all(build)
    assert sorted(found["left"]) == [("a", (1, None)), ("b", (2, None))]
    assert found["anti"] == [("b", 2)]


def test_first_seen_takes_tables():
    table = pa.table({"id": [1, 2, 1], "n": [0, 1, 2]})

    def build(p):
        split = source(p, [table]) | bs.SplitFirstSeen(100, key="id")
        return {"first": split.first, "repeat": split.repeat}

    found = run_all(build)
    assert sorted(row["n"] for row in found["first"]) == [0, 1]
    assert found["repeat"] == [{"id": 1, "n": 2}]
