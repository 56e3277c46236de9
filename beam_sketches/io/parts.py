"""A part of a file: what one worker reads."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from beam_sketches.io import files
from beam_sketches.io.files import File
from beam_sketches.io.names import distinct_names, name_key
from beam_sketches.io.options import BadRows, InputError, Note, ReadOptions
from beam_sketches.io.parquet.row_groups import read_tables
from beam_sketches.io.text import blocks, cells, dialect, parsing
from beam_sketches.io.text.cells import Cells, Conventions

_TAIL_BYTES = 4096  # holds a row of totals
_TOTALS = re.compile(rb'(?i)[\r\n][,;\t "]*(?:grand )?(?:totals?|sum):?"?[,;\t][^\r\n]*\s*\Z')


class Chunk(NamedTuple):
    rows: int
    columns: dict[str, Cells]


@dataclass(frozen=True)
class Naming:
    """The names that columns go by, whatever their spelling in each file."""

    known: dict[str, str]  # name_key -> name
    only: bool  # are other columns left out?

    def chosen(self, names: list[str]) -> dict[str, str]:
        """Name in the file -> name to use."""
        unique = zip(names, distinct_names(names), strict=True)
        return {
            name: self.known.get(name_key(own), own)
            for name, own in unique
            if name_key(own) in self.known or not self.only
        }


def parsed_blocks(
    span: blocks.Span, options: ReadOptions, parse: Callable[[bytes], Any]
) -> Iterator[Any]:
    """What `parse` makes of each block, which has `faults`; also Notes and BadRows."""
    file = span.file
    for block in blocks.read_blocks(span):
        data, note = files.as_utf8(block.data, file, block.offset, options.encoding is None)
        if note:
            yield note
        if block.multiline and span.delimiter == "\t":  # many TSV files do not quote at all
            text = "a quoted field spans lines; if quotes are plain text there, use --no-quotes"
            yield Note("quotes", f"{file.path}: {text}")
        parsed = parse(data)
        faults = [(offset, "a quote is never closed") for offset in block.broken]
        for offset, reason in parsed.faults:
            before = len(data[:offset].decode()) if note and offset < len(data) else offset
            faults.append((block.offset + before, reason))
        if faults:
            offset, reason = min(faults)
            if not options.skip_bad_rows:
                raise InputError(f"{file.place(offset)}: {reason}; --skip-bad-rows skips such rows")
            yield BadRows(file.path, offset, len(faults), reason)
        yield parsed


@dataclass(frozen=True)
class TextPart:
    span: blocks.Span
    header: list[str] | None  # None for JSON Lines
    options: ReadOptions
    naming: Naming = field(default_factory=lambda: Naming({}, False))
    conventions: Conventions = field(default_factory=Conventions)

    def _parse(self, data: bytes) -> parsing.Parsed:
        if self.header is None:
            return parsing.parse_json_lines(data)
        assert self.span.delimiter
        wanted = list(self.naming.chosen(self.header))
        return parsing.parse_delimited(
            data, self.span.delimiter, self.span.quotes, self.header, wanted
        )

    def texts(self) -> Iterator[tuple[int, dict[str, pa.Array]] | Note | BadRows]:
        """Each block's row count and cleaned text."""
        for parsed in parsed_blocks(self.span, self.options, self._parse):
            if isinstance(parsed, Note | BadRows):
                yield parsed
            elif parsed.rows:
                dialect.check_width(len(parsed.columns), self.span.file.path)
                names = self.naming.chosen(self.header or list(parsed.columns))
                missing = self.options.missing
                yield (
                    parsed.rows,
                    {n: cells.clean(parsed.columns[o], missing) for o, n in names.items()},
                )

    def read(self) -> Iterator[Chunk | Note | BadRows]:
        for item in self.texts():
            if isinstance(item, Note | BadRows):
                yield item
                continue
            found = {name: self._typed(name, text) for name, text in item[1].items()}
            for name, each in found.items():
                if cell := cells.stray(each, self.conventions):
                    yield Note(f"stray {name}", f"column {name!r} is text because of {cell[:60]!r}")
            yield Chunk(item[0], found)
        if self.header and self.span.exact and self._ends_in_totals():
            path = self.span.file.path
            yield Note("totals", f"{path}: the last row looks like totals, and was counted as data")

    def _typed(self, name: str, text: pa.Array) -> Cells:
        try:
            return cells.from_text(text, self.conventions)
        except InputError as error:
            raise InputError(f"{self.span.file.path}, column {name!r}: {error}") from None

    def _ends_in_totals(self) -> bool:
        file = self.span.file
        if not file.seekable:
            return False
        with file.open() as stream:
            stream.seek(max(0, file.size - _TAIL_BYTES))
            return bool(_TOTALS.search(stream.read()))


@contextmanager
def parquet_errors(file: File) -> Iterator[None]:
    try:
        yield
    except pa.ArrowException as error:
        raise InputError(f"cannot read {file.path} as Parquet: {error}") from None


@contextmanager
def open_parquet(file: File) -> Iterator[pq.ParquetFile]:
    with file.open() as stream, parquet_errors(file):
        yield pq.ParquetFile(stream)


@dataclass(frozen=True)
class ParquetPart:
    file: File
    row_groups: list[int]
    header: list[str]
    naming: Naming = field(default_factory=lambda: Naming({}, False))

    def tables(self, encoded: Collection[str] = ()) -> Iterator[pa.Table]:
        """Text columns whose `name_key` is in `encoded` may keep the file's dictionaries."""
        names = self.naming.chosen(self.header)
        kept = [own for own, name in names.items() if name_key(name) in encoded]
        with self.file.open() as stream, parquet_errors(self.file):
            # Buffering ahead is slower here: a part is read in order, on one thread.
            parquet = pq.ParquetFile(stream, pre_buffer=False)
            for table in read_tables(parquet, stream, self.row_groups, list(names), kept):
                yield table.rename_columns(list(names.values())) if names else table

    def read(self) -> Iterator[Chunk]:
        for table in self.tables():
            found = {name: cells.from_typed(table[name].chunk(0)) for name in table.column_names}
            yield Chunk(len(table), found)
