"""The transform that reads files as tables."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Unpack

import apache_beam as beam
import pyarrow as pa

from beam_sketches.engine import schemas
from beam_sketches.io import column_types, plan
from beam_sketches.io.names import is_phantom, name_key
from beam_sketches.io.options import ReadKeywords, ReadOptions
from beam_sketches.io.reading import Patterns, log, read_part, spread
from beam_sketches.io.text import cells
from beam_sketches.values import columns


class ReadTables(beam.PTransform):
    """CSV, TSV, JSON Lines and Parquet files, gzipped or not, as Arrow tables of one schema.

    `pattern` is a path, folder or glob, or a list of them. `columns` picks some by name. Text
    columns named in `categories` come dictionary-encoded, which from Parquet is several times
    faster if they have few distinct values. The other options say what cannot be worked out from
    the files; docs/files.md has them all.

    A column's type is one decision for all files, so text is read twice. Parquet files that
    share a schema are read once and keep their own types. The files must exist when the pipeline
    is built. Skipped rows are logged, and counted in the metric `beam_sketches/bad_rows`.
    """

    def __init__(
        self,
        pattern: Patterns,
        columns: Sequence[str] | None = None,
        *,
        categories: Sequence[str] = (),
        **options: Unpack[ReadKeywords],
    ) -> None:
        super().__init__()
        wanted = [columns] if isinstance(columns, str) else columns
        self._plan = plan.make_plan(pattern, ReadOptions(**options), wanted)
        self._wanted = wanted is not None
        categories = [categories] if isinstance(categories, str) else categories
        if not self._plan.open_ended:
            plan.check_names(categories, self._plan.names)
        self._categories = set(map(name_key, categories))

    def display_data(self) -> dict[str, Any]:
        return {"files": len(self._plan.files), "first_file": self._plan.files[0].path}

    def expand(self, pbegin: Any) -> beam.PCollection:
        log(self._plan.notes)
        parts = spread(pbegin, self._plan.parts)
        if self._plan.schema is not None:
            read = beam.FlatMap(_parquet_tables, self._categories)
            tables = parts | "Read" >> read.with_output_types(pa.Table)
            return schemas.mark_tables(
                tables, _encoded(self._plan.schema.empty_table(), self._categories).schema
            )
        seen = parts | "Survey" >> beam.FlatMap(_survey) | "Decide" >> beam.CombineGlobally(_united)
        convert = beam.FlatMap(
            _tables, self._plan.names, self._wanted, self._categories, beam.pvalue.AsSingleton(seen)
        )
        return parts | "Read" >> convert.with_output_types(pa.Table)


def _parquet_tables(part: Any, categories: set[str]) -> Iterator[Any]:
    return (_encoded(table, categories) for table in part.tables(categories))


def _encoded(table: pa.Table, categories: set[str]) -> pa.Table:
    for place, field in enumerate(table.schema if categories else ()):
        if name_key(field.name) in categories and columns.is_text(field.type):
            table = table.set_column(place, field.name, table[place].dictionary_encode())
    return table


def _survey(part: Any) -> Iterator[Any]:
    for chunk in read_part(part, len):
        yield {(name, each.kind, cells.unit(each)) for name, each in chunk.columns.items()}


def _united(sets: Iterable[Any]) -> Any:
    return set().union(*sets)


def _tables(
    part: Any, names: list[str], wanted: bool, categories: set[str], seen: Any
) -> Iterator[Any]:
    found: dict[str, list] = {name_key(name): [name] for name in names}
    for name, kind, unit in sorted(seen):
        found.setdefault(name_key(name), [name]).append((kind, unit))
    if wanted and seen:  # only now is it certain what JSON Lines lacks
        plan.check_names(names, [name for name, _, _ in seen])
    types = {
        key: (
            name,
            column_types.decide(kind for kind, _ in kept),
            min(unit for _, unit in [("", "us"), *kept]),
        )
        for key, (name, *kept) in found.items()
    }
    for chunk in read_part(part, log):
        have = {name_key(name): each for name, each in chunk.columns.items()}
        absent = cells.Cells(pa.nulls(chunk.rows, pa.string()), column_types.EMPTY)
        table = pa.table(
            {
                name: cells.converted(have.get(key, absent), kind, unit)
                for key, (name, kind, unit) in types.items()
                if kind != column_types.EMPTY or not is_phantom(name_key(name), types)
            }
        )
        yield _encoded(table, categories)
