"""A Parquet file whose footer is checked, and says where each column's pages are.

We decode the footer too, because pyarrow's `RowGroupMetaData.column` and `statistics` end the
process if it is damaged. Never call those.
"""

import io
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from beam_sketches import kernels

_MARK, _TAIL_BYTES = b"PAR1", 8  # the tail is the footer's length, and the mark
_ARROWS_FIRST_READ_BYTES = 64 << 10
_ROW_GROUP_LEVEL = 3  # the file, its list and a row group. A chunk is decoded only when needed

# The field numbers of parquet.thrift.
_FILE_ROWS, _ROW_GROUPS, _COLUMN_ORDERS = 3, 4, 7
_CHUNKS, _GROUP_BYTES, _ROWS = 1, 2, 3
_OTHER_FILE, _METADATA, _ENCRYPTION = 1, 3, 8
_TYPE, _ENCODINGS, _PATH, _CODEC, _VALUES, _UNCOMPRESSED_BYTES, _STORED_BYTES = 1, 2, 3, 4, 5, 6, 7
_FIRST_DATA_PAGE, _DICTIONARY_PAGE, _STATISTICS, _SIZE_STATISTICS = 9, 11, 12, 16
_NULLS = 3
_REPETITION_COUNTS, _DEFINITION_COUNTS = 2, 3
_TYPES = (
    "BOOLEAN",
    "INT32",
    "INT64",
    "INT96",
    "FLOAT",
    "DOUBLE",
    "BYTE_ARRAY",
    "FIXED_LEN_BYTE_ARRAY",
)

_MALFORMED = ValueError, LookupError, TypeError, AttributeError  # from a field of the wrong type


class Damaged(Exception):
    """The file contradicts itself. It is not left to Arrow, which might read it all the same."""


class RowGroup(NamedTuple):
    rows: int
    uncompressed_bytes: int
    chunks: list[bytes]  # undecoded


class Chunk(NamedTuple):
    """What the footer says of one column in one row group."""

    start: int
    stored_bytes: int
    uncompressed_bytes: int
    values: int
    codec: int
    encodings: frozenset[int]
    is_in_the_clear: bool  # in this file, and not encrypted
    statistics: Any  # unchecked


class CheckedFile(pq.ParquetFile):
    """A leaf is a stored column, given by its place in the Parquet schema."""

    def __init__(self, stream: Any, int96_unit: str | None = None) -> None:
        self._size = stream.seek(0, io.SEEK_END)
        stored = _stored_footer(stream, self._size)
        metadata, footer = _decoded(stored) if stored else (None, {})
        # Buffering ahead is slower here: a part is read in order, on one thread.
        super().__init__(
            stream,
            metadata=metadata,
            pre_buffer=False,
            coerce_int96_timestamp_unit=int96_unit,
            page_checksum_verification=True,
        )
        # As it is where some columns are encrypted.
        self.is_signed = len(stored) != self.metadata.serialized_size + _TAIL_BYTES
        self.paths: list[list[str]] = self.reader.column_paths
        self.leaves = list(map(self.schema.column, range(len(self.paths))))
        # A leaf's own `path` would not tell the column `a.b` from the member `b` of `a`.
        self.flat = {path[0]: leaf for leaf, path in enumerate(self.paths) if len(path) == 1}
        try:
            self.groups = [self._row_group(each) for each in footer[_ROW_GROUPS]]
            self.column_orders, total = footer.get(_COLUMN_ORDERS, []), footer[_FILE_ROWS]
        except _MALFORMED:
            raise Damaged("its footer is malformed") from None
        rows = sum(group.rows for group in self.groups)
        if total not in (rows, 0):  # a writer may have left the total unset
            raise Damaged(f"its row groups have {rows} rows, but its footer says {total}")

    def _row_group(self, fields: dict[int, Any]) -> RowGroup:
        group = RowGroup(_count(fields[_ROWS]), int(fields[_GROUP_BYTES]), fields[_CHUNKS])
        if len(group.chunks) != len(self.leaves):
            raise Damaged("a row group has other columns than its schema")
        return group

    def leaves_of(self, names: list[str]) -> list[int]:
        wanted = set(names)
        return [leaf for leaf, path in enumerate(self.paths) if path[0] in wanted]

    def chunk(self, group: int, leaf: int) -> Chunk:
        """Raises Damaged if it disagrees with its row group, the schema or the file's size."""
        try:
            outer = kernels.read_thrift(self.groups[group].chunks[leaf])[0]
            fields = outer[_METADATA]
            start = _count(fields[_FIRST_DATA_PAGE])
            if 0 < fields.get(_DICTIONARY_PAGE, 0) < start:
                start = fields[_DICTIONARY_PAGE]
            chunk = Chunk(
                start,
                _count(fields[_STORED_BYTES]),
                _count(fields[_UNCOMPRESSED_BYTES]),
                _count(fields[_VALUES]),
                _count(fields[_CODEC]),
                frozenset(fields[_ENCODINGS]),
                not outer.get(_OTHER_FILE) and _ENCRYPTION not in outer,
                fields.get(_STATISTICS) if fields[_PATH][-1:] == self._name(leaf) else None,
            )
            fault = self._fault_in(chunk, fields, self.groups[group].rows, self.leaves[leaf])
        except _MALFORMED:
            fault = "is malformed in the footer"
        if fault:
            raise Damaged(f"column {self.leaves[leaf].path!r} of row group {group} {fault}")
        return chunk

    def _name(self, leaf: int) -> list[bytes]:
        return [self.paths[leaf][-1].encode()]

    def _fault_in(self, chunk: Chunk, fields: dict[int, Any], rows: int, leaf: Any) -> str | None:
        repetition, definition = leaf.max_repetition_level, leaf.max_definition_level
        if chunk.is_in_the_clear and chunk.start + chunk.stored_bytes > self._size:
            return "lies outside the file"
        if _TYPES[_count(fields[_TYPE])] != leaf.physical_type:
            return "has another type than in the schema"
        if chunk.values < rows or (chunk.values > rows and not repetition):
            return f"has {chunk.values} values for {rows} rows"
        if not definition and fields.get(_STATISTICS, {}).get(_NULLS, 0) > 0:
            return "is required, but has nulls"
        sizes = fields.get(_SIZE_STATISTICS, {})
        for field, most in (_REPETITION_COUNTS, repetition), (_DEFINITION_COUNTS, definition):
            if len(sizes.get(field, ())) not in (0, most + 1):
                return "disagrees with the schema on whether it is required, optional or repeated"
        return None


@lru_cache(maxsize=1)  # each part of a file opens it anew, and a footer can be megabytes
def _decoded(stored: bytes) -> tuple[pq.FileMetaData, dict[int, Any]]:
    """Arrow's reading of a footer, and ours."""
    metadata = pq.read_metadata(pa.BufferReader(stored))
    try:
        return metadata, kernels.read_thrift(stored[:-_TAIL_BYTES], _ROW_GROUP_LEVEL)[0]
    except _MALFORMED:
        raise Damaged("its footer is malformed") from None


def _count(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise ValueError("not a count")
    return value


def _stored_footer(stream: Any, file_size: int) -> bytes:
    """With its tail, or nothing if there is none: Arrow will then say why. It is read so that a
    remote file has at hand all that Arrow asks for."""
    stream.seek(max(0, file_size - _ARROWS_FIRST_READ_BYTES))
    end = stream.read()
    size = int.from_bytes(end[-_TAIL_BYTES:][:4], "little") + _TAIL_BYTES
    if size > file_size or not end.endswith(_MARK):
        return b""
    if len(end) < size:
        stream.seek(file_size - size)
        end = stream.read()
    return end[-size:]
