"""Whole pipelines on Beam's in-process runner, from building the graph to the last result."""

from functools import partial
from operator import itemgetter

import apache_beam as beam
from apache_beam.transforms.stats import ApproximateQuantiles, ApproximateUnique

import beam_sketches as bs
from tests.running import local_pipeline
from tools.benchmarks import data
from tools.benchmarks.harness import faster, group, race, race_apart, report, slower

ROWS, RIVAL_ROWS, ELEMENTS = 20_000_000, 2_000_000, 2_000_000


class NothingFn(beam.CombineFn):
    def create_accumulator(self):
        return 0

    def add_input(self, accumulator, element):
        return accumulator

    def merge_accumulators(self, accumulators):
        return 0

    def extract_output(self, accumulator):
        return accumulator


NAMED_FNS = {
    "HyperLogLogFn": bs.HyperLogLogFn,
    "MisraGriesFn": bs.MisraGriesFn,
    "KLLFn": bs.KLLFn,
    "BigQueryHLLFn": bs.BigQueryHLLFn,
    "AMSFn": bs.AMSFn,
    "BloomFilterFn": partial(bs.BloomFilterFn, ELEMENTS),
    "CountMinFn": bs.CountMinFn,
    "CountSketchFn": bs.CountSketchFn,
    "FlajoletMartinFn": bs.FlajoletMartinFn,
    "GreenwaldKhannaFn": bs.GreenwaldKhannaFn,
    "ReservoirFn": partial(bs.ReservoirFn, 1000),
}
_held = {}  # inputs that Beam must not pickle into the graph


def on_columns(rows, columns, transform=None):
    with local_pipeline() as p:
        tables = p | beam.io.ReadFromParquetBatched(data.events(rows), columns=columns)
        _ = tables | (transform or beam.Map(len))


def on_rows(column, transform):
    with local_pipeline() as p:
        rows = p | beam.io.ReadFromParquet(data.events(RIVAL_ROWS), columns=[column])
        _ = rows | beam.Map(itemgetter(column)) | transform


def held(_):
    return _held.get("elements")  # not `[]`, or Beam would infer a type from every element


def on_elements(elements, make_transform):
    _held["elements"] = elements
    with local_pipeline() as p:
        source = beam.FlatMap(held).with_output_types(type(elements[0]))
        _ = p | beam.Impulse() | source | make_transform()


@group
def columns():
    """a 20M-row Parquet column; Beam's own transforms get 2M rows and are compared by the row"""
    data.events(ROWS), data.events(RIVAL_ROWS)
    for column, target in [("ints", ">= 60"), ("strings", ">= 40")]:
        both = [column, "key_1000"]
        by_key = partial(bs.CountDistinct.PerKey, column=column, key="key_1000")
        costs = race(
            {
                "read": partial(on_columns, ROWS, [column]),
                "distinct": lambda c=column: on_columns(
                    ROWS, [c], bs.CountDistinct.Globally(column=c)
                ),
                "by key": lambda b=both, t=by_key: on_columns(ROWS, b, t()),
                "quantiles": lambda c=column: on_columns(
                    ROWS, [c], bs.Quantiles.Globally(column=c)
                ),
                "unique": lambda c=column: on_rows(c, ApproximateUnique.Globally(error=0.02)),
                "beam quantiles": lambda c=column: on_rows(c, ApproximateQuantiles.Globally(5)),
            }
        )
        ours, read, scale = costs["distinct"], costs["read"], ROWS / RIVAL_ROWS
        work = f"CountDistinct, {column}"
        faster(f"{work}: ApproximateUnique", ours, costs["unique"] * scale, target, ROWS)
        slower(f"{work}: time over only reading the column", ours, read, "<= 1.5", ROWS)
        slower(f"{work}, 1,000 keys: time over the same", costs["by key"], read, "<= 3", ROWS)
        rival = costs["beam quantiles"] * scale
        faster(
            f"Quantiles, {column}: ApproximateQuantiles", costs["quantiles"], rival, ">= 40", ROWS
        )


@group
def elements():
    """2M strings one by one: time over that of a CombineFn that does nothing"""
    on_names = partial(on_elements, data.user_names(ELEMENTS).to_pylist())
    works = {
        name: partial(on_names, lambda fn=fn: beam.CombineGlobally(fn()))
        for name, fn in {"nothing": NothingFn, **NAMED_FNS}.items()
    }
    costs = race({**works, "ours": partial(on_names, bs.CountDistinct.Globally)})
    for name in NAMED_FNS:
        slower(name, costs[name], costs["nothing"], "<= 1.2", ELEMENTS)
    slower("CountDistinct.Globally", costs["ours"], costs["nothing"], "<= 0.8", ELEMENTS)


def many_keys(name):
    fn = NAMED_FNS.get(name, NothingFn)()
    with local_pipeline() as p:
        pairs = beam.FlatMap(lambda _: ((i % 100_000, f"item-{i}") for i in range(300_000)))
        _ = p | beam.Impulse() | pairs | beam.CombinePerKey(fn)


@group
def keys():
    """100,000 keys with 3 items each: peak memory beyond a CombineFn that does nothing"""
    costs = race_apart({name: (many_keys, name) for name in ["nothing", *NAMED_FNS]}, rounds=1)
    for name in NAMED_FNS:
        detail = f"{costs[name][0]:.1f} s against {costs['nothing'][0]:.1f} s"
        report(name, costs[name][1] - costs["nothing"][1], "<= 150", detail, "MB")


def three_jobs(rows):
    with local_pipeline() as p:
        tables = p | beam.io.ReadFromParquetBatched(
            data.events(rows), columns=["ints", "floats", "urls", "key_1000"]
        )
        _ = tables | bs.CountDistinct.PerKey(column="ints", key="key_1000")
        _ = tables | bs.Quantiles.Globally(column="floats")
        _ = tables | bs.HeavyHitters.Globally(column="urls")


@group
def scaling():
    """100M rows against 10M, through CountDistinct by key, Quantiles and HeavyHitters"""
    sizes = {"small": 10_000_000, "large": 100_000_000}
    for rows in sizes.values():
        data.events(rows)
    costs = race_apart({name: (three_jobs, rows) for name, rows in sizes.items()}, rounds=3)
    (small, small_peak), (large, large_peak) = costs["small"], costs["large"]
    slower("Ten times the rows: time", large, small, "<= 11")
    detail = f"{large_peak:.0f} MB against {small_peak:.0f} MB"
    report("Ten times the rows: peak memory", large_peak / small_peak, "<= 1.3", detail)
