"""Looking over a set of files before a pipeline reads them: columns, conventions and parts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import pyarrow as pa

from beam_sketches.io import blocks, cells, dates, dialect, files, numbers
from beam_sketches.io.cells import Conventions
from beam_sketches.io.files import File
from beam_sketches.io.names import distinct_names, name_key
from beam_sketches.io.options import BadRows, InputError, Note, ReadOptions
from beam_sketches.io.parts import Naming, ParquetPart, TextPart, open_parquet

_SAMPLE_CELLS = 200
_BLOCKS_TO_SETTLE = 32


@dataclass
class Plan:
    files: list[File]
    parts: list[TextPart | ParquetPart]
    names: list[str]  # JSON Lines may turn out to have more
    notes: list[Note]
    one_schema: bool  # all are Parquet, with the same columns and types

    @property
    def open_ended(self) -> bool:
        return any(file.format == "jsonl" for file in self.files)


def make_plan(patterns: Any, options: ReadOptions, wanted: Sequence[str] | None = None) -> Plan:
    found = files.find(patterns, options)
    notes: list[Note] = []
    schemas: list[pa.Schema] = []
    by_file = [_parts(file, options, wanted, notes, schemas) for file in found]
    known: dict[str, str] = {}
    for parts in by_file:
        for name in distinct_names(parts[0].header or _json_names(parts[0])):
            known.setdefault(name_key(name), name)
    if wanted is not None:
        if not any(file.format == "jsonl" for file in found):
            check_names(wanted, list(known.values()))
        known = {name_key(name): name for name in wanted}
    dialect.check_width(len(known), "the input")
    naming = Naming(known, wanted is not None)
    by_file = [[replace(part, naming=naming) for part in parts] for parts in by_file]
    parts = _with_conventions(by_file, options)
    alike = len(schemas) == len(found) and all(schema == schemas[0] for schema in schemas)
    return Plan(found, parts, list(known.values()), notes, alike)


def check_names(wanted: Sequence[str], names: Sequence[str]) -> None:
    keys = set(map(name_key, names))
    for name in wanted:
        if name_key(name) not in keys:
            raise InputError(f"there is no column {name!r}; the columns are {', '.join(names)}")


def _parts(
    file: File, options: ReadOptions, wanted: Sequence[str] | None, notes: list[Note], schemas: list
) -> list:
    if file.format == "parquet":
        with open_parquet(file) as parquet:
            schemas.append(parquet.schema_arrow)
            runs = _row_group_runs(parquet.metadata, wanted)
        return [ParquetPart(file, run, schemas[-1].names) for run in runs]
    if file.format == "jsonl":
        spans = blocks.split(file, None, dialect.Sample(file, options).offset(0), options)
        return [TextPart(span, None, options) for span in spans]
    found = dialect.sniff(file, options)
    notes += found.notes
    spans = blocks.split(file, found.delimiter, found.start, options)
    return [TextPart(span, found.names, options) for span in spans]


def _row_group_runs(metadata: Any, wanted: Sequence[str] | None) -> list[list[int]]:
    """Runs with about PART_BYTES of the columns to be read, as each part reads the footer anew."""
    keys = set(map(name_key, wanted or ()))
    read = [i for i, name in enumerate(metadata.schema.names) if name_key(name) in keys]
    runs: list[list[int]] = [[]]
    size = 0
    for place in range(metadata.num_row_groups):
        if size >= blocks.PART_BYTES:
            runs.append([])
            size = 0
        runs[-1].append(place)
        group = metadata.row_group(place)
        if read and len(read) == len(keys):  # not so for nested columns
            size += sum(max(group.column(i).total_uncompressed_size, group.num_rows) for i in read)
        else:
            size += group.total_byte_size
    return runs


def _samples(parts: list[TextPart], most: int) -> Iterator[dict[str, pa.Array]]:
    # Bad rows are for the run to report.
    lenient = (replace(p, options=replace(p.options, skip_bad_rows=True)) for p in parts)
    items = (item for part in lenient for item in part.texts())
    return islice((item[1] for item in items if not isinstance(item, Note | BadRows)), most)


def _json_names(part: TextPart) -> list[str]:
    return list(next(_samples([part], 1), {}))


class _Question:
    """One thing that a file's cells may settle: its decimal mark, or its order of dates."""

    def __init__(self, possible: Callable[[list[str]], set[str] | None]) -> None:
        self._possible = possible
        self.answers: set[str] = set()
        self.doubts: dict[str, str] = {}  # column -> a cell that could be either

    def study(self, texts: dict[str, pa.Array]) -> None:
        for name, text in texts.items():
            sample = cells.present(text, _SAMPLE_CELLS)
            if all(map(str.isdigit, sample)):  # whole numbers say nothing, but later ones may
                sample = cells.with_marks(text, ".,", _SAMPLE_CELLS)
            possible = self._possible(sample)
            if possible and len(possible) > 1:
                sample = cells.present(text)
                possible = self._possible(sample)
            if possible and len(possible) > 1:
                self.doubts[name] = max(sample, key=lambda cell: cell.count(","))
            elif possible:
                self.answers |= possible

    @property
    def open(self) -> bool:
        return bool(self.doubts) and not self.answers


def _with_conventions(by_file: list[list], options: ReadOptions) -> list:
    """A file's own cells settle its conventions; failing that, the other files' do."""
    questions = []
    for parts in by_file:
        marks, orders = _Question(numbers.possible_marks), _Question(dates.possible_orders)
        questions.append((marks, orders))
        for texts in _samples(parts, _BLOCKS_TO_SETTLE) if isinstance(parts[0], TextPart) else ():
            marks.study(texts)
            orders.study(texts)
            if options.date_order or not orders.open:
                break
    all_marks = set().union(*(marks.answers for marks, _ in questions))
    all_orders = set().union(*(orders.answers for _, orders in questions))
    planned = []
    for parts, (marks, orders) in zip(by_file, questions, strict=True):
        if isinstance(parts[0], TextPart):
            span = parts[0].span
            conventions = Conventions(
                (options.decimal or _decimal(marks, all_marks, span)) if span.delimiter else ".",
                options.date_order or _date_order(orders, all_orders, span),
            )
            parts = [replace(part, conventions=conventions) for part in parts]
        planned += parts
    return planned


def _decimal(marks: _Question, elsewhere: set[str], span: blocks.Span) -> str | None:
    if span.delimiter == ",":
        return "," if marks.answers == {","} else "."
    answers = marks.answers or elsewhere
    if len(answers) == 1:
        return next(iter(answers))
    for name, cell in marks.doubts.items():
        if "," in cell or span.delimiter == ";":
            raise InputError(f"{span.file.path}, column {name!r}: {numbers.doubt(cell)}")
    if marks.answers:  # both, in different columns; those with the other mark stay text
        return "," if span.delimiter == ";" else "."
    return None


def _date_order(orders: _Question, elsewhere: set[str], span: blocks.Span) -> str | None:
    answers = orders.answers or elsewhere
    if len(answers) == 1:
        return next(iter(answers))
    for name, cell in orders.doubts.items():
        raise InputError(f"{span.file.path}, column {name!r}: {dates.doubt(cell)}")
    return None
