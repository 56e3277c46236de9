"""What the transforms that read users' files share."""

import dataclasses
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.options.pipeline_options import DirectOptions

from beam_sketches.beam_support.batching import once
from beam_sketches.io.options import BadRows, InputError, Note, ReadOptions

Tell: TypeAlias = Callable[[list[Note | BadRows]], object]

_KEYWORDS = {field.name: field.type for field in dataclasses.fields(ReadOptions)}
_KEYWORDS |= dict.fromkeys(("basket", "item", "columns"), str)
_NAMES = "|".join(name.replace("_", "-") for name in _KEYWORDS)
_FLAG = re.compile(rf"(?<!\S)--({_NAMES})\b(?: (dmy|mdy|\d+|[.,]|'')(?=[\s,;]|$))?")


def naming_keywords(text: str) -> str:
    """The reader's messages name the command's flags. In Python, those are keywords."""

    def keyword(flag: re.Match) -> str:
        name, value = flag[1].replace("-", "_"), flag[2]
        if value is None:
            return f"{name}=True" if _KEYWORDS[name] is bool else f"{name}="
        return f"{name}=" + ("[]" if value == "''" else value if value.isdigit() else repr(value))

    return _FLAG.sub(keyword, text)


@contextmanager
def errors_naming_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(naming_keywords(str(error))) from None


class Log:
    """Logs remarks for a Python user. A worker says each topic once, unless it counts rows."""

    def __init__(self) -> None:
        self._topics: set[str] = set()

    def __call__(self, remarks: Sequence[Note | BadRows]) -> None:
        notes = [each for each in remarks if isinstance(each, Note)]
        fresh = [each for each in notes if each.how_many or each.topic not in self._topics]
        self._topics.update(each.topic for each in notes)
        lines = Note.one_for_each_topic(fresh)
        for bad in (each for each in remarks if isinstance(each, BadRows)):
            Metrics.counter("beam_sketches", "bad_rows").inc(bad.rows)
            lines.append(f"{bad.path}: skipped {bad.rows:,} bad rows, the first since {bad.reason}")
        for line in lines:
            logging.getLogger("beam_sketches").warning("%s", naming_keywords(line))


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
    found = pbegin | "Start" >> once() | "Parts" >> listed
    if len(parts) <= 1 or _has_one_worker(found.pipeline):
        return found  # Beam takes longer to set up a shuffle than we take for a million rows
    return found | "Spread" >> beam.Reshuffle()


def _has_one_worker(pipeline: beam.Pipeline) -> bool:
    is_local = type(pipeline.runner).__name__ == "FnApiRunner"
    return is_local and pipeline.options.view_as(DirectOptions).direct_num_workers == 1
