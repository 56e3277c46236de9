"""Writes a sketch of users for each day and country, as Parquet that a warehouse can load.

    python pipelines/daily_sketches.py 'data/events-*.parquet' bigquery out/daily

The events need the columns `day` (a date), `country` and `user`. Give `datasketches` in place of
`bigquery` for Spark or Snowflake. docs/exchange.md has the SQL that rolls the sketches up.
"""

import argparse

import apache_beam as beam
import pyarrow as pa
from apache_beam.options.pipeline_options import PipelineOptions

import beam_sketches as bs

SCHEMA = pa.schema({"day": pa.date32(), "country": pa.string(), "users": pa.binary()})
TARGETS = {
    "bigquery": (bs.BigQueryHLL(), bs.to_bigquery),
    "datasketches": (bs.HyperLogLog(), bs.to_datasketches),
}


def build(pipeline: beam.Pipeline, events: str, target: str, output: str) -> None:
    template, export = TARGETS[target]

    def as_row(key: tuple, sketch: object) -> dict:
        return {"day": key[0], "country": key[1], "users": export(sketch) or None}

    _ = (
        pipeline
        | beam.io.ReadFromParquetBatched(events, columns=["day", "country", "user"])
        | bs.BuildSketch.PerKey(template, key=["day", "country"], column="user")
        | beam.MapTuple(as_row)
        | beam.io.WriteToParquet(output, SCHEMA, file_name_suffix=".parquet")
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events")
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("output")
    args, flags = parser.parse_known_args(argv)
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        build(pipeline, **vars(args))


if __name__ == "__main__":
    main()
