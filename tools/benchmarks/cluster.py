"""What matters on a cluster's workers: sliding windows, and threads that share a process."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from apache_beam.transforms.window import FixedWindows, SlidingWindows, TimestampedValue

import beam_sketches as bs
from beam_sketches.engine.by_key import gather_fn
from beam_sketches.engine.keys import KeyHasher
from beam_sketches.engine.plan import Plan
from tests.running import local_pipeline
from tools.benchmarks import data
from tools.benchmarks.harness import faster, group, race, slower

SLIDES, EVENTS_A_SLIDE, OVERLAP = 120, 10_000, 60
ROWS = 20_000_000


def _slide(second, form):
    users = np.arange(second * EVENTS_A_SLIDE, (second + 1) * EVENTS_A_SLIDE)
    elements = [pa.table({"user": users})] if form == "tables" else users.tolist()
    return (TimestampedValue(each, second) for each in elements)


def _windowed(form, windows, is_counted=True):
    count = bs.CountDistinct.Globally(column="user" if form == "tables" else None)
    with local_pipeline() as p:
        events = p | beam.Create(range(SLIDES)) | beam.FlatMap(_slide, form)
        windowed = events | beam.WindowInto(windows)
        _ = windowed | count if is_counted else windowed


@group
def sliding():
    """distinct users, 10,000 events a slide: 60 overlapping windows' time over fixed windows'"""
    kinds = {"sliding": SlidingWindows(OVERLAP, 1), "fixed": FixedWindows(1)}
    events = SLIDES * EVENTS_A_SLIDE
    costs = race({name: partial(_windowed, "tables", kind) for name, kind in kinds.items()})
    slower("a table for each slide", *costs.values(), "<= 3", events)
    works = {
        (name, is_counted): partial(_windowed, "records", kind, is_counted)
        for name, kind in kinds.items()
        for is_counted in (True, False)
    }
    costs = race(works, rounds=1)
    slower("event by event", costs["sliding", True], costs["fixed", True], "<= 3", events)
    slower(
        "  Beam's WindowInto alone", costs["sliding", False], costs["fixed", False], None, events
    )


def _bundle(transform, tables):
    """The step before the shuffle, called as a worker's thread calls it."""
    plan = Plan(transform._layout, [transform._aggregator], KeyHasher(), transform._tuning)
    step = gather_fn(plan, beam.Windowing(beam.window.GlobalWindows()))
    step.start_bundle()
    for table in tables:
        list(step.process(table) or ())
    list(step.finish_bundle())


def _on_threads(threads, make, tables):
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(_bundle, [make(), make()], [tables[::2], tables[1::2]]))


@group
def threads():
    """two bundles of tables in memory, 20M rows in all: two threads against one"""
    tables = list(pq.ParquetFile(data.events(ROWS)).iter_batches(1 << 17))
    jobs = {
        "distinct ints": partial(bs.CountDistinct.Globally, column="ints"),
        "distinct strings": partial(bs.CountDistinct.Globally, column="strings"),
        "distinct strings, 1,000 keys": partial(
            bs.CountDistinct.PerKey, column="strings", key="key_1000"
        ),
        "median": partial(bs.Quantiles.Globally, [0.5], column="floats"),
        "top 10": partial(bs.HeavyHitters.Globally, column="urls"),
    }
    for name, make in jobs.items():
        costs = race({count: partial(_on_threads, count, make, tables) for count in (2, 1)})
        faster(name, costs[2], costs[1], ">= 1.5", ROWS)
