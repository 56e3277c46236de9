"""The transform that profiles files."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa

from beam_sketches.combiners import SummaryFn
from beam_sketches.engine.aggregate import Aggregate
from beam_sketches.io import plan
from beam_sketches.io.names import name_key
from beam_sketches.io.options import InputError, ReadOptions
from beam_sketches.io.parts import Chunk
from beam_sketches.io.reading import Tell, read_part, spread
from beam_sketches.io.text import cells
from beam_sketches.io.text.cells import Cells
from beam_sketches.profile.stored import MAX_GROUPS
from beam_sketches.profile.summary import Profile


class ProfileFiles(beam.PTransform):
    """Gives `(key, Profile)` for each value of the column `by`, or one under None."""

    def __init__(self, planned: plan.Plan, by: str | None, tell: Tell) -> None:
        super().__init__()
        self._parts, self._by, self._tell = planned.parts, by, tell

    def expand(self, pbegin: beam.pvalue.PBegin) -> beam.PCollection:
        tables = spread(pbegin, self._parts) | "Read" >> beam.ParDo(_Read(self._by, self._tell))
        fn = SummaryFn(Profile())
        if self._by:
            return tables | "Profile" >> _ByKey(fn, column="row", key="key")
        return tables | "Profile" >> Aggregate(fn, column="row") | beam.WithKeys(None)


class _Read(beam.DoFn):
    def __init__(self, by: str | None, tell: Tell) -> None:
        self._by, self._tell = by, tell
        self._keys: set[str] = set()

    def process(self, part: Any) -> Iterator[pa.Table]:
        for chunk in read_part(part, self._tell):
            yield pa.table({"row": as_rows(*chunk), **self._key(chunk)})

    def _key(self, chunk: Chunk) -> dict[str, pa.Array]:
        if self._by is None:
            return {}
        found = {name_key(name): each for name, each in chunk.columns.items()}
        if name_key(self._by) not in found:
            return {"key": pa.nulls(chunk.rows, pa.string())}
        text = found[name_key(self._by)].text
        self._keys.update(cells.present(text))
        if len(self._keys) > MAX_GROUPS:
            raise InputError(f"--by {self._by} makes more groups than the limit, {MAX_GROUPS:,}")
        return {"key": text}


class _ByKey(Aggregate):
    KEYED = True


def make_plan(
    patterns: list[str], options: ReadOptions, shown: list[str] | None, by: str | None
) -> plan.Plan:
    keys = [by] if by else []
    planned = plan.make_plan(patterns, options, None if shown is None else keys + shown)
    if not planned.open_ended:
        plan.check_names(keys, planned.names)
    return planned


def as_rows(rows: int, columns: dict[str, Cells]) -> pa.StructArray:
    """Columns of `Cells` as one Arrow column. Each one's kind is the name of its text's field."""
    members = [pa.nulls(rows)]  # so that rows with no columns still count
    for each in columns.values():
        arrays = [each.text] if each.values is None else [each.text, each.values]
        members.append(pa.StructArray.from_arrays(arrays, [each.kind, "values"][: len(arrays)]))
    return pa.StructArray.from_arrays(members, ["", *columns])
