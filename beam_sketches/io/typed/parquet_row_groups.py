"""Row groups as tables, with each column from whichever reader is quicker for it."""

from collections.abc import Collection, Iterator, Sequence
from itertools import repeat
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from beam_sketches import kernels
from beam_sketches.io.typed import parquet_pages
from beam_sketches.values import columns

BATCH_ROWS = 1 << 17  # enough to hide Beam's cost, and a megabyte a column of numbers
LEAST_ROWS = 10_000  # in smaller row groups, our Python for each page costs more than it saves


def read_tables(
    parquet: pq.ParquetFile,
    stream: Any,
    row_groups: Sequence[int],
    names: list[str],
    keep_dictionaries: Collection[str] = (),
) -> Iterator[pa.Table]:
    """Text columns in `keep_dictionaries` may come dictionary-encoded, where the file has them so.

    With no names, the tables have rows but no columns.
    """
    rows = sum(parquet.metadata.row_group(group).num_rows for group in row_groups)
    if kernels.backend() != "compiled" or rows < LEAST_ROWS * len(row_groups) or not names:
        yield from _by_arrow(parquet, row_groups, names)
        return
    for group in row_groups:
        done = 0
        try:
            for table in _by_pages(parquet, stream, group, names, keep_dictionaries):
                done += len(table)
                yield table
        except parquet_pages.UNREADABLE:  # Arrow reads the rest, or says what is wrong
            for table in _by_arrow(parquet, [group], names):
                yield from [table.slice(done)] if done < len(table) else ()
                done = max(0, done - len(table))


def _by_arrow(
    parquet: pq.ParquetFile, groups: Sequence[int], names: list[str]
) -> Iterator[pa.Table]:
    wanted = names or parquet.schema_arrow.names[:1]
    for batch in parquet.iter_batches(BATCH_ROWS, groups, wanted, use_threads=False):
        yield pa.Table.from_batches([batch]).select(names)


def _by_pages(
    parquet: pq.ParquetFile, stream: Any, group: int, names: list[str], encoded: Collection[str]
) -> Iterator[pa.Table]:
    metadata, schema = parquet.metadata.row_group(group), parquet.schema_arrow
    leaves = {parquet.schema.column(i).path: i for i in range(metadata.num_columns)}
    chunks = {}
    for name in set(names) & set(leaves):
        found = parquet.schema.column(leaves[name]), metadata.column(leaves[name])
        if parquet_pages.can_read(*found, schema.field(name).type):
            chunks[name] = parquet_pages.ColumnChunk(stream, *found, schema.field(name).type)
    others = [name for name in names if name not in chunks]
    rest: Iterator[Any] = _by_arrow(parquet, [group], others) if others else repeat(None)
    left = metadata.num_rows
    while left:
        table = next(rest)
        rows = min(left, BATCH_ROWS) if table is None else len(table)
        arrays, fields = [], []
        for name in names:
            field = schema.field(name)
            array = chunks[name].read(rows) if name in chunks else table[name]
            if name in chunks and not (name in encoded and columns.is_text(field.type)):
                array = columns.decoded(array).cast(field.type)
            arrays.append(array)
            fields.append(field.with_type(array.type))
        yield pa.Table.from_arrays(arrays, schema=pa.schema(fields, schema.metadata))
        left -= rows
