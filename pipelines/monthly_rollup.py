"""Stores one sketch of users a day, then counts each month's users from the sketches alone.

    python pipelines/monthly_rollup.py 'data/events-*.parquet' out

The events need the columns `day` (a date) and `user`.
"""

import argparse
from typing import NamedTuple

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

import beam_sketches as bs


class Month(NamedTuple):
    month: str
    users: int
    users_lower: int
    users_upper: int


beam.coders.registry.register_coder(Month, beam.coders.RowCoder)


def store_days(pipeline: beam.Pipeline, events: str, output: str) -> None:
    _ = (
        pipeline
        | bs.ReadTables(events, ["day", "user"])
        | bs.GroupBy("day").aggregate_field("user", bs.SketchFn(bs.HyperLogLog()), "users")
        | beam.io.WriteToParquet(f"{output}/daily", file_name_suffix=".parquet")
    )


def count_months(pipeline: beam.Pipeline, output: str) -> None:
    by_month = bs.GroupBy(month=lambda row: f"{row['day']:%Y-%m}").aggregate_field(
        "users", bs.HyperLogLogFn(), "users", stored=True, bounds=True
    )
    _ = (
        pipeline
        | beam.io.ReadFromParquet(f"{output}/daily-*.parquet")
        | by_month.with_output_types(Month)
        | beam.io.WriteToCsv(f"{output}/monthly")
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events")
    parser.add_argument("output")
    args, flags = parser.parse_known_args(argv)
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        store_days(pipeline, args.events, args.output)
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        count_months(pipeline, args.output)


if __name__ == "__main__":
    main()
