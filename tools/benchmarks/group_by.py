"""GroupBy on one worker against Beam's own, against a plain loop, and against itself."""

from functools import partial

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import beam_sketches as bs
from beam_sketches.engine.shuffle import gathering
from beam_sketches.engine.state.tuning import Tuning
from tests.running import run
from tools.benchmarks import data, merging
from tools.benchmarks.harness import group, race, race_apart, report, slower
from tools.benchmarks.pipelines import on_elements

ROWS, FEW_ROWS, RECORDS = 20_000_000, 1000, 500_000
STORED = 100_000
SHARES = [0.5, 0.99]
COLUMNS = {"distinct": ["id"], "three": ["name", "latency", "url"]}


def aggregates(group_by, job):
    group_by = group_by.aggregate_field(COLUMNS[job][0], bs.HyperLogLogFn(), "users")
    if job == "distinct":
        return group_by
    return group_by.aggregate_field("latency", bs.KLLFn(SHARES), "latency").aggregate_field(
        "url", bs.MisraGriesFn(3), "top"
    )


def from_tables(key, rows):
    grouped = aggregates(bs.GroupBy(key), "three")
    run(lambda p: p | bs.ReadTables(data.keyed_events(rows)) | grouped | beam.FlatMap(lambda _: ()))


@group
def group_by_beam():
    """distinct, quantiles and a top 3 of 1,000 keys: our time a row over beam.GroupBy's"""
    for key in "int_1000", "text_1000":
        table = pq.read_table(data.keyed_events(RECORDS), columns=[key, *COLUMNS["three"]])
        records = [beam.Row(**row) for row in table.to_pylist()]
        works = {
            module: partial(
                on_elements, records, lambda m=module, k=key: aggregates(m.GroupBy(k), "three")
            )
            for module in (beam, bs)
        }
        tables = {rows: partial(from_tables, key, rows) for rows in (ROWS, FEW_ROWS)}
        data.keyed_events(ROWS), data.keyed_events(FEW_ROWS)
        costs = race(works | tables, rounds=1)
        in_columns = (costs[ROWS] - costs[FEW_ROWS]) / ROWS * RECORDS
        slower(f"{key}, from tables", in_columns, costs[beam], "<= 0.02", RECORDS)
        slower(f"{key}, from rows", costs[bs], costs[beam], "<= 0.333", RECORDS)


@group
def group_by_stored():
    """100,000 stored sketches in memory, less the time for ten: over a loop in datasketches"""
    for make, items, rival, union in merging.KINDS:
        fn = {bs.HyperLogLog: bs.HyperLogLogFn, bs.KLL: bs.KLLFn}.get(make)
        if fn is None:
            continue
        inputs, copies = list(map(items, range(merging.DIFFERENT))), STORED // merging.DIFFERENT
        stored = [merging.stored_by_us(make, some) for some in inputs] * copies
        tables = [
            pa.table({"key": np.arange(1000) % 10, "sketch": pa.array(stored[at : at + 1000])})
            for at in range(0, STORED, 1000)
        ]
        rivals = [merging.stored_by_them(rival, some) for some in inputs] * copies
        works = {"rival": partial(merging.merge_theirs, rival, union, rivals)}
        for keys in [], ["key"]:
            rolled = bs.GroupBy(*keys).aggregate_field("sketch", fn(), "answer", stored=True)
            works[len(keys), STORED] = partial(on_elements, tables, rolled.as_tables)
            works[len(keys), 10] = partial(
                on_elements, [tables[0].take(list(range(10)))], rolled.as_tables
            )
        costs = race(works)
        for keys, into in enumerate(["one", "ten keys"]):
            seconds = costs[keys, STORED] - costs[keys, 10]
            slower(f"{make.__name__}, into {into}", seconds, costs["rival"], "<= 1", STORED)


def many_keys(form, keys):
    """Prints nothing, but fails if the buffers before the shuffle ever pass their limit."""
    add = gathering.Gather._add

    def watched(self, window, piece):
        yield from add(self, window, piece)
        assert self._held_bytes <= Tuning.checked().held_bytes

    gathering.Gather._add = watched
    distinct = aggregates(bs.GroupBy("key"), "distinct").as_tables()
    run(lambda p: p | bs.ReadTables(data.many_keys(form, keys)) | distinct | beam.Map(len))


@group
def group_by_scaling():
    """distinct ids with 10M keys and 100M rows against a tenth of both, less the time to start"""
    for form in "int", "text":
        sizes = {"start": 100, "small": 1_000_000, "large": 10_000_000}
        for keys in sizes.values():
            data.many_keys(form, keys)
        costs = race_apart(
            {name: (many_keys, form, keys) for name, keys in sizes.items()}, rounds=1
        )
        small, large = (costs[name][0] - costs["start"][0] for name in ("small", "large"))
        slower(f"Ten times the {form} keys and rows: time", large, small, "<= 12")
        report("  peak memory, with the whole shuffle in it", costs["large"][1], unit="MB")
