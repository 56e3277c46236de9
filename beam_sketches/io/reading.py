"""What the transforms that read users' files share."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import apache_beam as beam
from apache_beam.metrics import Metrics

from beam_sketches.io.options import BadRows, Note

Patterns: TypeAlias = str | Path | Sequence[str | Path]


def log(said: list[Note | BadRows]) -> None:
    for each in said:
        if isinstance(each, BadRows):
            Metrics.counter("beam_sketches", "bad_rows").inc(each.rows)
        logging.getLogger("beam_sketches").warning(
            "%s", each.text if isinstance(each, Note) else each
        )


def read_part(part: Any, tell: Callable[[list], object]) -> Iterator[Any]:
    """A part's data. What there is to say about it goes to `tell` at the end."""
    said = []
    for item in part.read():
        if isinstance(item, Note | BadRows):
            said.append(item)
        else:
            yield item
    tell(said)


def spread(pbegin: Any, parts: list) -> beam.PCollection:
    """The parts, shared among workers. Create would put each in the job's graph by itself, with
    its own copy of the column names, and Dataflow limits a graph's size."""
    listed = beam.FlatMap(lambda _, parts: parts, parts).with_output_types(Any)
    found = pbegin | "Start" >> beam.Impulse() | "Parts" >> listed
    return found | "Spread" >> beam.Reshuffle() if len(parts) > 1 else found
