"""Looking over a set of files before a pipeline reads them: columns, conventions and parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from beam_sketches.io import files
from beam_sketches.io.files import File
from beam_sketches.io.names import distinct_names, name_key
from beam_sketches.io.options import InputError, Note, ReadOptions
from beam_sketches.io.parts import Naming, ParquetPart, TextPart, open_parquet
from beam_sketches.io.text import blocks, dialect
from beam_sketches.io.text.conventions import samples, with_conventions


@dataclass
class Plan:
    files: list[File]
    parts: list[TextPart | ParquetPart]
    names: list[str]  # JSON Lines may turn out to have more
    notes: list[Note]
    schema: pa.Schema | None  # of the columns read, if all files are Parquet with one schema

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
    parts = with_conventions(by_file, options)
    alike = len(schemas) == len(found) and all(schema == schemas[0] for schema in schemas)
    schema = None
    if alike:
        chosen = naming.chosen(schemas[0].names)
        schema = pa.schema([schemas[0].field(own).with_name(name) for own, name in chosen.items()])
    return Plan(found, parts, list(known.values()), notes, schema)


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


def _json_names(part: TextPart) -> list[str]:
    return list(next(samples([part], 1), {}))
