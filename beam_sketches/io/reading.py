"""What the transforms that read users' files share."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import apache_beam as beam
from apache_beam.metrics import Metrics

from beam_sketches.io.options import BadRows, Note

Tell: TypeAlias = Callable[[list[Note | BadRows]], object]
Patterns: TypeAlias = str | Path | Sequence[str | Path]


def log(remarks: Sequence[Note | BadRows]) -> None:
    for each in remarks:
        if isinstance(each, BadRows):
            Metrics.counter("beam_sketches", "bad_rows").inc(each.rows)
        logging.getLogger("beam_sketches").warning(
            "%s", each.text if isinstance(each, Note) else each
        )


def read_part(part: Any, tell: Tell) -> Iterator[Any]:
    """A part's data. What there is to say about it goes to `tell` at the end."""
    remarks = []
    for item in part.read():
        if isinstance(item, Note | BadRows):
            remarks.append(item)
        else:
            yield item
    tell(remarks)


def spread(pbegin: Any, parts: list) -> beam.PCollection:
    """The parts, shared among workers. Create would put each in the job's graph by itself, with
    its own copy of the column names, and Dataflow limits a graph's size."""
    listed = beam.FlatMap(lambda _, parts: parts, parts).with_output_types(Any)
    found = pbegin | "Start" >> beam.Impulse() | "Parts" >> listed
    return found | "Spread" >> beam.Reshuffle() if len(parts) > 1 else found
