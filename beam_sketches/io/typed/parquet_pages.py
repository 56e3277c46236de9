"""Reading the usual Parquet column: flat, with plain or dictionary pages.

It is about twice as quick as Arrow's reader on compressed text and numbers, where Arrow's Snappy is
slow. It also refuses an index that is too large for its width, which Arrow reads as another value.
Whatever is unusual is left to Arrow, and so is damage that Arrow would notice.
"""

import json
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import cramjam
import numpy as np
import pyarrow as pa
from zlib_ng.zlib_ng import crc32

from beam_sketches import kernels
from beam_sketches.io.typed.chunk_bytes import ChunkBytes, pooled
from beam_sketches.io.typed.parquet_footer import Chunk, Damaged
from beam_sketches.values import columns

# What reading may raise when a page is not as expected.
UNREADABLE = (
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    OSError,
    OverflowError,
    cramjam.DecompressionError,
)

# The numbers and field numbers of parquet.thrift.
_DATA_PAGE, _DICTIONARY_PAGE, _DATA_PAGE_V2 = 0, 2, 3
_PLAIN, _PLAIN_DICTIONARY, _RLE, _BIT_PACKED, _RLE_DICTIONARY = 0, 2, 3, 4, 8
_PAGE_TYPE, _UNCOMPRESSED_SIZE, _COMPRESSED_SIZE, _CHECKSUM = 1, 2, 3, 4
_DETAILS = {_DATA_PAGE: 5, _DICTIONARY_PAGE: 7, _DATA_PAGE_V2: 8}
_COUNT, _ENCODING, _LEVEL_ENCODING = 1, 2, 3
_V2_ENCODING, _V2_LEVEL_BYTES, _V2_REPETITION_BYTES, _V2_IS_COMPRESSED = 4, 5, 6, 7

_ENCODINGS = {_PLAIN, _PLAIN_DICTIONARY, _RLE_DICTIONARY, _RLE, _BIT_PACKED}
_CODECS = {0: "UNCOMPRESSED", 1: "SNAPPY", 2: "GZIP", 6: "ZSTD"}
_TYPES = {
    "INT32": [pa.int32(), pa.date32()],
    "INT64": [pa.int64()],
    "FLOAT": [pa.float32()],
    "DOUBLE": [pa.float64()],
    "BYTE_ARRAY": [pa.string(), pa.large_string(), pa.binary(), pa.large_binary()],
}
_NARROW = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}  # a page is never large
_UNITS = {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
_MAX_PAGE_BYTES = 1 << 28  # a page is usually a megabyte; a damaged header could ask for anything


def is_as_stored(column: Any, arrow_type: pa.DataType) -> bool:
    """Are the column's stored values those of the Arrow type, with no conversion?"""
    if pa.types.is_timestamp(arrow_type) and column.physical_type == "INT64":
        stored_unit = json.loads(column.logical_type.to_json()).get("timeUnit")
        return _UNITS.get(stored_unit) == arrow_type.unit
    return arrow_type in _TYPES.get(column.physical_type, ())


def can_read(column: Any, chunk: Chunk, arrow_type: pa.DataType) -> bool:
    """Given the column's schema, from Arrow's reading of the footer."""
    return (
        is_as_stored(column, arrow_type)
        and column.max_repetition_level == 0
        and column.max_definition_level <= 1
        and chunk.codec in _CODECS
        and chunk.encodings <= _ENCODINGS
        and chunk.is_in_the_clear
    )


class _Page(NamedTuple):
    """Some rows of a data page. Plain numbers are a view, good until the next page is read."""

    rows: int
    present: np.ndarray | None  # a byte for each row, unless none is null
    values: Any  # of the rows that are not null: indices, plain numbers or an array of text
    has_indices: bool

    def cut(self, rows: int) -> tuple["_Page", "_Page"]:
        first, rest, count = None, None, rows
        if self.present is not None:
            first, rest = self.present[:rows], self.present[rows:]
            count = int(np.count_nonzero(first))
        return (
            _Page(rows, first, self.values[:count], self.has_indices),
            _Page(self.rows - rows, rest, self.values[count:], self.has_indices),
        )


class ColumnChunk:
    """One column of one row group."""

    def __init__(self, stream: Any, column: Any, chunk: Chunk, arrow_type: pa.DataType) -> None:
        self._bytes = ChunkBytes(stream, chunk.start, chunk.stored_bytes)
        self._codec, self._may_be_null = _CODECS[chunk.codec], column.max_definition_level > 0
        self._type = _NARROW.get(arrow_type, arrow_type)
        self._is_text = columns.has_slices(arrow_type)  # or bytes
        self._dtype = np.dtype("u4" if self._is_text else f"u{arrow_type.byte_width}")
        self._dictionary: Any = None  # as a page's plain values are
        self._rows_left = chunk.values
        self._rest: _Page | None = None
        self._to_skip = 0  # rows
        self._scratch = np.empty(0, np.uint8)

    def skip(self, rows: int) -> None:
        """A page that is passed over whole is not decompressed."""
        self._to_skip += rows

    def read(self, rows: int) -> pa.Array:
        """The next rows. Text is dictionary-encoded if all its pages were."""
        pages = self._pages(rows)
        if not self._is_text:
            return self._fixed_width(pages, rows, self._type)
        runs = [list(run) for _, run in groupby(pages, attrgetter("has_indices"))]
        texts = [each for run in runs for each in self._texts(run)]
        return texts[0] if len(texts) == 1 else columns.concat(list(map(columns.decoded, texts)))

    def _texts(self, pages: list[_Page]) -> list[pa.Array]:
        """Of pages that all have indices, or none."""
        if not pages[0].has_indices:
            return [_text_with_nulls(page.values, page.present) for page in pages]
        indices = self._fixed_width(pages, sum(page.rows for page in pages), pa.int32())
        is_all_null = indices.null_count == len(indices)
        _require(is_all_null or columns.numbers(indices).max() < len(self._dictionary))
        return [pa.DictionaryArray.from_arrays(indices, self._dictionary, safe=False)]

    def _fixed_width(self, pages: Iterable[_Page], rows: int, own_type: pa.DataType) -> pa.Array:
        """The pages' numbers, or for text their indices."""
        out, present, row, filled = pooled(rows, self._dtype), None, 0, 0
        for page in pages:
            own = out[filled : filled + len(page.values)]
            if page.has_indices and not self._is_text:
                kernels.take_numbers(self._dictionary, page.values, own)
            else:
                own[:] = page.values.view(self._dtype)
            if page.present is not None:
                present = np.ones(rows, np.uint8) if present is None else present
                present[row : row + page.rows] = page.present
            row, filled = row + page.rows, filled + len(own)
        if present is None or filled == rows:
            return columns.from_buffers(own_type, rows, out)
        kernels.spread_numbers(out, present)
        buffers = [_validity(present), pa.py_buffer(out)]
        return pa.Array.from_buffers(own_type, rows, buffers, rows - filled)

    def _pages(self, rows: int) -> Iterator[_Page]:
        """Cut to hold just the next rows."""
        while rows:
            page, self._rest = self._rest or self._next_page(), None
            if self._to_skip >= page.rows:
                self._to_skip -= page.rows
                continue
            if self._to_skip:
                page, self._to_skip = page.cut(self._to_skip)[1], 0
            if page.rows > rows:
                page, self._rest = page.cut(rows)
            rows -= page.rows
            yield page

    def _next_page(self) -> _Page:
        while True:
            header = self._bytes.read_header()
            kind, size = header[_PAGE_TYPE], header[_UNCOMPRESSED_SIZE]
            details = header[_DETAILS[kind]]
            count = details[_COUNT]
            if kind == _DICTIONARY_PAGE:
                self._read_dictionary(self._stored(header), size, details)
                continue
            _require(0 <= count <= self._rows_left)
            self._rows_left -= count
            if count <= self._to_skip:
                self._to_skip -= count
                self._bytes.skip(header[_COMPRESSED_SIZE])
                continue
            stored = self._stored(header)
            if kind == _DATA_PAGE:
                return self._page(*self._parts_v1(stored, size, details), count, details[_ENCODING])
            return self._page(*self._parts_v2(stored, size, details), count, details[_V2_ENCODING])

    def _stored(self, header: dict) -> np.ndarray:
        stored = self._bytes.read(header[_COMPRESSED_SIZE])
        if _CHECKSUM in header and crc32(stored.data) != header[_CHECKSUM] & 0xFFFFFFFF:
            raise Damaged("a page's checksum is wrong")
        return stored

    def _read_dictionary(self, stored: np.ndarray, size: int, details: dict) -> None:
        _require(self._dictionary is None and details[_ENCODING] in (_PLAIN, _PLAIN_DICTIONARY))
        self._dictionary = entries = self._plain(self._decompressed(stored, size), details[_COUNT])
        if not self._is_text:
            self._dictionary = pooled(len(entries), self._dtype)
            self._dictionary[:] = entries

    def _parts_v1(
        self, stored: np.ndarray, size: int, details: dict
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bytes that say which rows are null, and those of the values."""
        data = self._decompressed(stored, size)
        if not self._may_be_null:
            return data[:0], data
        _require(details[_LEVEL_ENCODING] == _RLE)
        end = 4 + int.from_bytes(data[:4].data, "little")
        _require(end <= len(data))
        return data[4:end], data[end:]

    def _parts_v2(
        self, stored: np.ndarray, size: int, details: dict
    ) -> tuple[np.ndarray, np.ndarray]:
        end = details[_V2_LEVEL_BYTES]
        _require(not details[_V2_REPETITION_BYTES] and 0 <= end <= min(size, len(stored)))
        if details.get(_V2_IS_COMPRESSED, True) and size > end:
            return stored[:end], self._decompressed(stored[end:], size - end)
        return stored[:end], stored[end:]

    def _decompressed(self, stored: np.ndarray, size: int) -> np.ndarray:
        _require(0 <= size <= _MAX_PAGE_BYTES)
        if self._codec == "UNCOMPRESSED":
            return stored
        if self._codec != "SNAPPY":
            return np.frombuffer(pa.decompress(stored, size, self._codec), np.uint8)
        if len(self._scratch) < size:
            self._scratch = pooled(size, np.uint8)
        data = self._scratch[:size]
        _require(cramjam.snappy.decompress_raw_into(stored.data, data.data) == size)
        return data

    def _page(self, levels: np.ndarray, data: np.ndarray, rows: int, encoding: int) -> _Page:
        present, count = None, rows
        if self._may_be_null and levels.tobytes() != _none_null(rows):
            present = _unpacked(levels, 1, rows).astype(np.uint8)
            count = int(np.count_nonzero(present))
        if encoding == _PLAIN:
            return _Page(rows, present, self._plain(data, count), False)
        _require(encoding in (_PLAIN_DICTIONARY, _RLE_DICTIONARY) and self._dictionary is not None)
        indices = _unpacked(data[1:], data[0] if count else 0, count)
        return _Page(rows, present, indices, True)

    def _plain(self, data: np.ndarray, count: int) -> Any:
        if self._is_text:
            text, offsets = kernels.split_lengths(data, count)
            return columns.from_buffers(self._type, count, offsets, text)
        size = count * self._dtype.itemsize
        _require(0 <= size <= len(data))
        return data[:size].view(self._dtype)


def _require(is_usual: bool) -> None:
    if not is_usual:
        raise ValueError("the page is unusual or damaged")


def _unpacked(runs: np.ndarray, width: int, count: int) -> np.ndarray:
    try:
        return kernels.unpack_runs(runs, width, count)
    except OverflowError as error:
        raise Damaged(str(error)) from None


@lru_cache
def _none_null(rows: int) -> bytes:
    """The levels of a page with no nulls: one run of ones."""
    return kernels.pack_varints(np.array([2 * rows], np.uint64)) + b"\x01"


def _validity(present: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(present, bitorder="little"))


def _text_with_nulls(values: pa.Array, present: np.ndarray | None) -> pa.Array:
    if present is None or len(values) == len(present):
        return values
    text, offsets = columns.slices(values)
    offsets = offsets[np.append(0, present.cumsum(dtype=np.intp))]
    buffers = [_validity(present), pa.py_buffer(offsets), pa.py_buffer(text)]
    return pa.Array.from_buffers(values.type, len(present), buffers)
