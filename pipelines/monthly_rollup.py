"""Stores one sketch of users a day, then counts each month's users from the sketches alone.

    python pipelines/monthly_rollup.py 'data/events-*.parquet' out

The events need the columns `day` (a date) and `user`.
"""

import argparse

import apache_beam as beam
import pyarrow as pa
from apache_beam.options.pipeline_options import PipelineOptions

import beam_sketches as bs

DAILY = pa.schema({"day": pa.date32(), "users": pa.binary()})


def store_days(pipeline: beam.Pipeline, events: str, output: str) -> None:
    _ = (
        pipeline
        | beam.io.ReadFromParquetBatched(events, columns=["day", "user"])
        | bs.BuildSketch.PerKey(bs.HyperLogLog(), key="day", column="user")
        | beam.MapTuple(lambda day, sketch: {"day": day, "users": sketch.to_bytes()})
        | beam.io.WriteToParquet(f"{output}/daily", DAILY, file_name_suffix=".parquet")
    )


def count_months(pipeline: beam.Pipeline, output: str) -> None:
    _ = (
        pipeline
        | beam.io.ReadFromParquet(f"{output}/daily-*.parquet")
        | beam.Map(lambda row: (f"{row['day']:%Y-%m}", row["users"]))
        | bs.MergeSketches.PerKey()
        | beam.MapTuple(lambda month, sketch: f"{month},{sketch.estimate():.0f}")
        | beam.io.WriteToText(f"{output}/monthly")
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
