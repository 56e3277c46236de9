"""Other systems' sketch bytes."""

from beam_sketches.formats.bigquery import from_bigquery, to_bigquery
from beam_sketches.formats.datasketches import from_datasketches, to_datasketches

__all__ = ["from_bigquery", "from_datasketches", "to_bigquery", "to_datasketches"]
