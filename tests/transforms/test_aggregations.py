import dataclasses
import datetime as dt
from collections import Counter, defaultdict, namedtuple
from random import Random

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from apache_beam.transforms.display import DisplayData

import beam_sketches as bs
from beam_sketches.engine import folding, partials
from beam_sketches.engine.keys import KeyHasher
from beam_sketches.engine.layout import Layout, Rows
from tests.running import TWO_PROCESSES, local_pipeline, run, run_all, source, through
from tests.sketches.registry import SKETCHES, filled, stream

Event = namedtuple("Event", "country user bytes")
EVENTS = [
    Event(["fr", "de", None][i % 3], f"u{i % 50}" if i % 7 else None, i % 4) for i in range(600)
]
TABLE = pa.Table.from_pylist([event._asdict() for event in EVENTS])
FORMS = {
    "named tuples": EVENTS,
    "dicts": TABLE.to_pylist(),
    "rows": [beam.Row(**event._asdict()) for event in EVENTS],
    "tables": [TABLE[:100], TABLE[:0], pa.concat_tables([TABLE[100:200], TABLE[200:]])],
    "batches": TABLE.to_batches(70),
    "frames": [TABLE.to_pandas(), pd.DataFrame(columns=TABLE.column_names)],
    "categories": [
        TABLE[at : at + 200].to_pandas(strings_to_categorical=True) for at in (0, 200, 400)
    ],
    "a mix": [*EVENTS[:9], TABLE[9:590], *TABLE[590:].to_pylist()],
}


def counts(hitters):
    return {hitter.item: hitter.count for hitter in hitters}


@pytest.mark.parametrize("form", FORMS)
def test_fields_of_every_form_of_element(form):
    def build(p):
        events = source(p, FORMS[form])
        return {
            "users": events | bs.CountDistinct.Globally(column="user"),
            "pairs": events | "pairs" >> bs.CountDistinct.Globally(column=["country", "user"]),
            "traffic": events
            | bs.HeavyHitters.PerKey(99, key="country", column="user", weight="bytes"),
            "sizes": events | bs.Quantiles.PerKey([0, 1], key=["country", "bytes"], column="bytes"),
        }

    found, traffic = run_all(build), {"fr": Counter(), "de": Counter(), None: Counter()}
    for country, user, size in EVENTS:
        traffic[country] += Counter({user: size} if user else {})
    assert found["users"] == [50]
    assert found["pairs"] == [len({event[:2] for event in EVENTS})]
    assert {key: counts(top) for key, top in found["traffic"]} == traffic
    assert dict(found["sizes"]) == {(c, b): [b, b] for c, _, b in EVENTS}


@pytest.mark.parametrize("entry", SKETCHES.values(), ids=SKETCHES)
def test_every_way_in_builds_the_same_sketch(entry):
    items = stream(20_000)
    keys = [i % 3 for i in range(len(items))]

    def build(p):
        each, by_key = (bs.BuildSketch.Globally, bs.BuildSketch.PerKey)
        ways = {
            "items": (items, each(entry.make())),
            "batches": (
                [items[:5], np.array(items[5:99]), pa.array(items[99:])],
                each(entry.make(), batched=True, fanout=3),
            ),
            "pairs": (list(zip(keys, items, strict=True)), by_key(entry.make())),
            "keyed batches": (
                [(k, items[k::3]) for k in range(3)],
                by_key(entry.make(), batched=True),
            ),
            "table": (
                [pa.table({"k": keys, "v": items})],
                by_key(entry.make(), key="k", column="v"),
            ),
        }
        return {n: source(p, e, f"{n} in") | n >> t for n, (e, t) in ways.items()}

    for name, results in run_all(build).items():
        keyed = name not in ("items", "batches")
        assert len(results) == (3 if keyed else 1)
        for result in results:
            sketch, own = (result[1], items[result[0] :: 3]) if keyed else (result, items)
            assert sketch.n == len(own)
            entry.check(sketch, own)
            assert not entry.order_free or sketch == filled(entry.make, own)


@dataclasses.dataclass(frozen=True)
class Shop:
    number: int


def test_keys_that_beam_cannot_group_by_itself():
    day = dt.date(2020, 1, 1)
    keys = [
        np.int64(1),
        1.0,
        "1",
        b"1",
        day,
        day,
        None,
        float("nan"),
        (np.int8(2), day),
        Shop(1),
        Shop(1),
    ]

    def build(p):
        # One bundle each, so that they meet only in the shuffle.
        parts = [source(p, [(key, i)], f"key {i}") for i, key in enumerate(keys)]
        return parts | beam.Flatten() | bs.CountDistinct.PerKey()

    found = dict(run(build))
    assert found == {1: 2, "1": 1, b"1": 1, day: 2, None: 2, (2, day): 1, Shop(1): 2}
    assert not any(isinstance(key, np.generic) for key in found)


def test_empty_input_gives_the_empty_answer():
    def build(p):
        nothing = source(p, [])
        return {
            "distinct": nothing | bs.CountDistinct.Globally(fanout=2),
            "top": nothing | bs.HeavyHitters.Globally(column="a"),
            "median": nothing | bs.Quantiles.Globally([0.5]),
            "built": nothing | bs.BuildSketch.Globally(bs.KLL()),
            "merged": nothing | bs.MergeSketches.Globally(),
            "by key": nothing | bs.CountDistinct.PerKey(),
        }

    assert list(run_all(build).values()) == [[0], [[]], [[None]], [bs.KLL()], [None], []]


def test_methods_and_samples():
    def build(p):
        events = source(p, EVENTS)
        return {
            "distinct": events | bs.CountDistinct.Globally(method="flajolet_martin", column="user"),
            "range": events
            | bs.Quantiles.Globally([0, 1], method="greenwald_khanna", column="bytes"),
            "sample": events | bs.Sample.Globally(40, fanout=2),
            "by key": source(p, [TABLE], "table")
            | bs.Sample.PerKey(5, key="bytes", column="bytes"),
        }

    found = run_all(build)
    assert found["distinct"] == [50] and found["range"] == [[0, 3]]
    assert len(found["sample"][0]) == 40 and {type(e) for e in found["sample"][0]} == {Event}
    assert dict(found["by key"]) == {size: [size] * 5 for size in range(4)}


def test_stored_sketches_roll_up():
    days = [filled(bs.HyperLogLog, range(day * 500, day * 500 + 900)) for day in range(6)]
    table = pa.table({"half": [0, 0, 0, 1, 1, 1], "sketch": [day.to_bytes() for day in days]})

    def build(p):
        return {
            "all": source(p, [*days[:3], *table["sketch"][3:].to_pylist()])
            | bs.MergeSketches.Globally(),
            "halves": source(p, [table], "table")
            | bs.MergeSketches.PerKey(key="half", column="sketch"),
        }

    found = run_all(build)
    assert found["all"][0].estimate() == filled(bs.HyperLogLog, range(3400)).estimate()
    assert dict(found["halves"])[0].estimate() == filled(bs.HyperLogLog, range(1900)).estimate()


def test_two_processes_give_the_same_bytes():
    def build(p):
        batches = p | beam.Create(range(8)) | beam.Map(lambda i: np.arange(5000) + 4000 * i)
        return batches | bs.BuildSketch.Globally(bs.HyperLogLog(), batched=True, fanout=2)

    items = np.concatenate([np.arange(5000) + 4000 * i for i in range(8)])
    assert run(build, TWO_PROCESSES) == [filled(bs.HyperLogLog, items)]


@pytest.mark.parametrize("limit", ["MOST_GROUPS", "MOST_LOOSE", "MOST_SKETCH_BYTES"])
def test_a_full_bundle_lets_go_early_and_loses_nothing(monkeypatch, limit):
    monkeypatch.setattr(partials, limit, 50)
    strategy = beam.transforms.core.Windowing(beam.window.GlobalWindows())
    fn = bs.SketchFn(bs.MisraGries())
    fold = folding.fold_fn(bs.MisraGries(), Layout(keyed=True, batched=True), strategy, KeyHasher())
    size = 5000 if limit == "MOST_SKETCH_BYTES" else 2
    fold.start_bundle()
    early = [out for key in range(120) for out in fold.process((key % 60, ["x"] * size))]
    totals = Counter()
    for output in [*early, *fold.finish_bundle()]:
        key, accumulator = output.value[1]
        totals[key] += fn.extract_output(accumulator).n
    assert early and totals == dict.fromkeys(range(60), 2 * size)


def test_many_keys_with_one_large_sketch_each_let_go_early(monkeypatch):
    monkeypatch.setattr(partials, "MOST_SKETCH_BYTES", 10**6)
    strategy = beam.transforms.core.Windowing(beam.window.GlobalWindows())
    fold = folding.fold_fn(bs.MergeSketchesFn().template, Layout(keyed=True), strategy, KeyHasher())
    fold.start_bundle()
    dense = filled(bs.HyperLogLog, range(5000))
    assert sum(1 for key in range(300) for _ in fold.process((key, dense))) > 200


def test_stored_sketches_wait_only_up_to_a_megabyte(monkeypatch):
    monkeypatch.setattr(partials, "MOST_GROUPS", 1)
    strategy = beam.transforms.core.Windowing(beam.window.GlobalWindows())
    template = bs.MergeSketchesFn().template
    fold = folding.fold_fn(template, Layout(keyed=True), strategy, KeyHasher())
    fold.start_bundle()
    stored = filled(lambda: bs.BloomFilter(300_000), range(50_000)).to_bytes()
    assert [len(list(fold.process((key, stored)) or ())) for key in range(6)] == [0, 0, 3] * 2


@pytest.mark.parametrize(
    "sketch", [bs.CountMin(), bs.MisraGries(), bs.KLL(5000), bs.Reservoir(5000)], ids=repr
)
@pytest.mark.parametrize("text", [False, True])
def test_tables_that_wait_together_keep_rows_with_their_keys(monkeypatch, sketch, text):
    monkeypatch.setattr(partials, "_LEAST_ROWS", 1)
    monkeypatch.setattr(partials, "_ROWS_PER_KEY", 100)
    random, weighted = Random(0), not isinstance(sketch, bs.Reservoir)
    held, expected = partials.Partials(sketch), defaultdict(list)
    for table in range(12):
        choices = [None, 1, 2, 2**40 * (table % 3), 9]
        keys = random.choices(choices, k=200)
        values = [None if key == 9 or i < table % 2 else i % 37 for i, key in enumerate(keys)]
        values = [str(v) if text and v is not None else v for v in values]
        weights = random.choices([0, 1, 2], k=200) if weighted and table > 5 else None
        held.add(
            "window", None, Rows(pa.array(values), pa.array(keys), weights and pa.array(weights))
        )
        for key, value, weight in zip(keys, values, weights or [1] * 200, strict=True):
            expected[key] += [value] * weight
    found = {key: accumulator.settled(sketch) for _, key, accumulator in held.drain()}
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        if weighted and not isinstance(sketch, bs.KLL):
            assert found[key] == filled(sketch.empty, values)
        elif weighted:
            shares = [i / 50 for i in range(51)]
            assert found[key].quantiles(shares) == filled(sketch.empty, values).quantiles(shares)
        else:
            assert Counter(found[key].items) == Counter(values)


def test_rows_of_ever_new_keys_do_not_wait_for_long(monkeypatch):
    monkeypatch.setattr(partials, "_LEAST_ROWS", 1)
    monkeypatch.setattr(partials, "MOST_GROUPS", 1000)
    held = partials.Partials(bs.HyperLogLog())
    for start in range(0, 5000, 500):
        keys = pa.array(range(start, start + 500))
        held.add("window", None, Rows(keys, keys))
    assert held.full


def test_arrow_items_stay_arrow_beside_python_keys():
    held = partials.Partials(bs.CountMin())
    beyond_python = pa.array([1, None, 2**62], pa.timestamp("us"))
    held.add("window", None, Rows(beyond_python, ["a", "b", "a"], [1, 1, 2]))
    assert {key: each.summary.n for _, key, each in held.drain()} == {"a": 3, "b": 0}


def test_each_key_may_have_its_own_type_of_value():
    rows = [{"k": k, "v": v, "w": 2} for k, v in enumerate([1, 2.5, "x"])]
    found = through(rows, bs.Quantiles.PerKey([0.5], key="k", column="v", weight="w"))
    assert repr(sorted(found)) == "[(0, [1]), (1, [2.5]), (2, ['x'])]"


def test_a_failed_bundle_leaves_nothing_for_the_next():
    strategy = beam.transforms.core.Windowing(beam.window.GlobalWindows())
    fold = folding.fold_fn(bs.CountMin(), Layout(), strategy, KeyHasher())
    for size in 10_000, 50:  # the first is never finished
        fold.start_bundle()
        assert not [out for item in range(size) for out in fold.process(item) or ()]
    (output,) = fold.finish_bundle()
    assert bs.CountMinFn().extract_output(output.value[1][1]) == filled(bs.CountMin, range(50))


@pytest.mark.parametrize(
    "elements, transform, message",
    [
        ([TABLE], bs.CountDistinct.Globally(column="usr"), "no field 'usr'.*'country', 'user'"),
        ([{"a": 1}], bs.CountDistinct.Globally(column="b"), "no field 'b'.*'a'"),
        (EVENTS, bs.CountDistinct.Globally(column="count"), "no field 'count'"),
        (["ab"], bs.CountDistinct.PerKey(), "pairs.*not str"),
        ([[1, 2]], bs.CountDistinct.Globally(), "type list"),
        ([TABLE], bs.CountDistinct.Globally(), "column="),
        (["ab"], bs.CountDistinct.Globally(batched=True), "not one str"),
    ],
)
def test_wrong_elements_are_explained(elements, transform, message):
    with pytest.raises(Exception, match=message):
        through(elements, transform)


def test_wrong_options_fail_at_once():
    for make, message in [
        (lambda: bs.CountDistinct.Globally(key="k", column="v"), "PerKey"),
        (lambda: bs.CountDistinct.PerKey(column="v"), "key="),
        (lambda: bs.Quantiles.PerKey(key="k"), "column="),
        (lambda: bs.CountDistinct.Globally(column="v", weight="w"), "HyperLogLog"),
        (lambda: bs.CountDistinct.Globally(fanout=0), "fanout"),
        (lambda: bs.CountDistinct.Globally(method="hll"), "'hyperloglog' or"),
        (lambda: bs.CountDistinct.Globally(error=1e-5), "at least"),
        (lambda: bs.Quantiles.Globally(epsilon=0.1), "greenwald_khanna"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()


def test_type_hints_and_display_data():
    pairs = local_pipeline() | beam.Create([("a", 1)])
    transform = bs.CountDistinct.PerKey(precision=12)
    assert (pairs | transform).element_type == beam.typehints.Tuple[str, int]
    assert (pairs | bs.CountDistinct.Globally()).element_type is int
    shown = {item.key: item.value for item in DisplayData.create_from(transform).items}
    assert shown["sketch"] == "HyperLogLog" and shown["precision"] == 12
