"""The transform that reads files as tables."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, Unpack

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.io.filesystems import FileSystems

from beam_sketches.beam_support import counters, element_types, sinks, table_coder
from beam_sketches.beam_support.element_types import Contents
from beam_sketches.beam_support.projection import Projected
from beam_sketches.engine.input.computed import Condition
from beam_sketches.io import finding, plan, worker_plan
from beam_sketches.io.files import all_held_open
from beam_sketches.io.finding import Patterns
from beam_sketches.io.options import InputError, ReadKeywords, ReadOptions, explain_keywords
from beam_sketches.io.reading import Log, errors_naming_keywords, spread
from beam_sketches.io.remote import is_remote
from beam_sketches.io.table_reader import TableReader
from beam_sketches.values import checks
from beam_sketches.values.columns import UNKNOWN


class ReadTables(beam.PTransform):
    """CSV, TSV, JSON Lines, Parquet, Avro, ORC and Arrow files as Arrow tables of one schema.

    ```python
    with open("fares.csv", "w") as file:
        file.write("zone,fare\\nnorth,9.5\\nsouth,\\n")
    with beam.Pipeline("FnApiRunner") as p:
        p | bs.ReadTables("fares.csv") | beam.Map(lambda table: print(table.to_pydict()))
    ```
    ```text
    {'zone': ['north', 'south'], 'fare': [9.5, None]}
    ```

    - `pattern`: a path, folder or glob, or a list of them. Folders named like `date=2024-01-01`
      become columns.
    - `columns`: the names of those to read, with `outer.inner` for a struct's member. Tables
      that only go to this library's aggregations need none: just the columns in use are read.
    - `where`: an Arrow expression, as for `Filter`. Its fields need not be in `columns`. Folders
      and Parquet row groups in which no row can pass are skipped.
    - `categories`: text columns to give dictionary-encoded. From Parquet that is faster, if they
      have few distinct values.

    A column's type is one decision for all files, so text is read twice. Typed files are read once
    and keep their types, widened where they differ. The files must exist when the pipeline is
    built. With more than 8 remote files or 1,000 local ones, workers list and look at them.
    Skipped rows are logged, and counted in the metric `beam_sketches/bad_rows`.
    """

    def __init__(
        self,
        pattern: Patterns,
        columns: Sequence[str] | None = None,
        *,
        categories: Sequence[str] = (),
        where: pc.Expression | None = None,
        **options: Unpack[ReadKeywords],
    ) -> None:
        super().__init__()
        checks.no_unknown_keywords(options, type(self), ReadOptions)
        with errors_naming_keywords():
            self._patterns, self._options = finding.as_list(pattern), ReadOptions(**options)
        self._wanted = [columns] if isinstance(columns, str) else columns
        self._categories = [categories] if isinstance(categories, str) else categories
        self._where = None if where is None else Condition(where)
        self._tested = [] if self._where is None else self._where.names
        self._plan: plan.Plan | None = None
        # A remote file system gets its options from the pipeline, which may not be made yet.
        if not any(map(is_remote, self._patterns)):
            self._look()

    def _look(self) -> None:
        """Plans all the files, or if there are many, a few of them."""
        with errors_naming_keywords():
            files, notes = finding.list_files(self._patterns)
            self._has_many = worker_plan.is_needed(files)
            files = worker_plan.a_few(files) if self._has_many else files
            # With many, the workers say what is wrong: a column may be in the other files.
            errors = suppress(InputError) if self._has_many else nullcontext()
            with errors, all_held_open(files) as files:
                found = plan.plan_files(
                    self._patterns, files, notes, self._options, self._wanted, tested=self._tested
                )
                self._plan, self._reader = found, _reader(found, self._categories, self._where)

    def display_data(self) -> dict[str, Any]:
        return {"pattern": self._patterns[0]} | ({"where": str(self._where)} if self._where else {})

    def expand(self, pbegin: Any) -> beam.PCollection:
        if any(map(is_remote, self._patterns)):
            FileSystems.set_options(pbegin.pipeline.options)
            self._look()
        if not self._has_many:
            assert self._plan is not None
            Log()(self._plan.notes)
            reader = self._reader
            parts = spread(pbegin, reader.worth_opening(self._plan.parts))
            return _read(parts, reader, reader.needs_survey, self._element_type())
        planning = worker_plan.WorkerPlan(self._patterns, self._options, self._wanted, self._tested)
        planned, contents = planning.start(pbegin)
        parts_of = partial(_parts, where=self._where)
        parts = worker_plan.spread_with_contents(planned, contents, parts_of)
        readers = planned | "Reader" >> beam.Map(_reader, self._categories, self._where)
        return _read(parts, beam.pvalue.AsSingleton(readers), True, self._element_type())

    def _element_type(self) -> type:
        if self._plan is None:
            return pa.Table
        if self._reader.all_typed:
            return element_types.tables(Contents(self._reader.schema(), self._has_many))
        if self._has_many or not (names := self._plan.certain_text_names()):
            return pa.Table
        return element_types.tables(Contents(pa.schema([(name, UNKNOWN) for name in names])))


def _reader(planned: Any, categories: Sequence[str], where: Any) -> Any:
    with errors_naming_keywords():
        return TableReader(planned, list(map(planned.name_of, categories)), where)


def _parts(planned: Any, where: Any) -> Iterable[Any]:
    return _reader(planned, (), where).worth_opening(planned.parts) if where else planned.parts


def _read(
    parts: beam.PCollection, reader: Any, may_need_survey: bool, hint: type
) -> beam.PCollection:
    sinks.adapt(parts.pipeline)
    if hint is not pa.Table:
        table_coder.register(hint, parts.pipeline)
    seen: Any = ()
    survey = Projected(_Survey(), reader)
    if may_need_survey:
        seen = beam.pvalue.AsSingleton(
            parts | "Survey" >> survey | "Decide" >> beam.CombineGlobally(_united)
        )
    survey.reading_step = read = Projected(_Read(), reader, seen)
    return parts | "Read" >> read.with_output_types(hint)


class _Survey(beam.DoFn):
    def process(self, part: Any, reader: Any, used: Any = None) -> Iterator[Any]:
        if reader.needs_survey:
            yield from ({each} for each in reader.narrowed(used).survey(part))


def _united(sets: Iterable[Any]) -> Any:
    return set().union(*sets)


class _Read(beam.DoFn):
    def process(self, part: Any, reader: Any, seen: Any, used: Any = None) -> Iterator[Any]:
        for table in reader.narrowed(used).tables(part, seen):
            counters.ROWS_READ.inc(len(table))
            yield table


explain_keywords(ReadTables)
