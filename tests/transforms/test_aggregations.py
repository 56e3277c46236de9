import datetime as dt
from collections import Counter, namedtuple

import apache_beam as beam
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from apache_beam.transforms.display import DisplayData

import beam_sketches as bs
from tests.running import TWO_PROCESSES, local_pipeline, run, run_all, source, through
from tests.sketches.registry import SKETCHES, filled, stream
from tests.transforms.events import Shop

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
    "polars": [pl.from_arrow(TABLE)],
    "categories": [
        TABLE[at : at + 200].to_pandas(strings_to_categorical=True) for at in (0, 200, 400)
    ],
    "a mix": [*EVENTS[:9], TABLE[9:590], *TABLE[590:].to_pylist()],
}


def counts(hitters):
    return {hitter.item: hitter.count for hitter in hitters}


@pytest.mark.lengthy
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


@pytest.mark.lengthy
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


@pytest.mark.lengthy
def test_two_processes_give_the_same_bytes():
    def build(p):
        batches = p | beam.Create(range(8)) | beam.Map(lambda i: np.arange(5000) + 4000 * i)
        return batches | bs.BuildSketch.Globally(bs.HyperLogLog(), batched=True, fanout=2)

    items = np.concatenate([np.arange(5000) + 4000 * i for i in range(8)])
    assert run(build, TWO_PROCESSES) == [filled(bs.HyperLogLog, items)]


def test_each_key_may_have_its_own_type_of_value():
    rows = [{"k": k, "v": v, "w": 2} for k, v in enumerate([1, 2.5, "x"])]
    found = through(rows, bs.Quantiles.PerKey([0.5], key="k", column="v", weight="w"))
    assert repr(sorted(found)) == "[(0, [1]), (1, [2.5]), (2, ['x'])]"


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
