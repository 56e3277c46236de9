"""Finding files, and reading text files of any encoding or compression as UTF-8."""

import codecs
import glob
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from apache_beam.io.filesystem import BeamIOError, CompressionTypes
from apache_beam.io.filesystems import FileSystems

from beam_sketches.codec import envelope
from beam_sketches.io.options import InputError, Note, ReadOptions

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"BZh91AY": "compressed with bzip2",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\xfd7zXZ": "compressed with xz",
    b"%PDF": "a PDF",
    envelope.MAGIC: "a stored sketch or profile",
}
_HEAD_BYTES = 4096  # enough to tell a format and an encoding
_CHARACTERS_PER_NUL = 50  # text has the odd stray NUL; binary files have far more
_ENCODING_HELP = "give its encoding with --encoding (cp1252, cp1251, gbk, cp932, ...)"


@dataclass(frozen=True)
class File:
    path: str
    size: int
    format: str  # "csv" stands for any delimited text
    suffix: str
    gzipped: bool
    encoding: str | None  # None if it is read as it is

    @property
    def seekable(self) -> bool:
        return not self.gzipped and self.encoding is None

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The bytes, unzipped and as UTF-8. Whatever fails in reading them names the file."""
        with (
            _naming(self.path),
            FileSystems.open(self.path, compression_type=CompressionTypes.UNCOMPRESSED) as raw,
        ):
            stream = gzip.GzipFile(fileobj=raw) if self.gzipped else raw
            yield stream if self.encoding is None else _Recoded(stream, self.encoding)

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def place(self, offset: int) -> str:
        """ "path, line N" for an offset. It reads the file that far."""
        feeds = returns = 0
        with self.open() as stream:
            while offset > 0 and (data := stream.read(1 << 20)[:offset]):
                feeds, returns = feeds + data.count(b"\n"), returns + data.count(b"\r")
                offset -= len(data)
        return f"{self.path}, line {(feeds or returns) + 1}"


class _Recoded:
    def __init__(self, stream: Any, encoding: str) -> None:
        self._text = io.TextIOWrapper(stream, encoding, newline="")

    def read(self, size: int) -> bytes:
        return self._text.read(size).encode()


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        encoding = getattr(error, "encoding", "that encoding")
        raise InputError(f"{path} is not valid {encoding} text: {_ENCODING_HELP}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from None


def find(patterns: str | Path | Sequence[str | Path], options: ReadOptions) -> list[File]:
    """The files that paths, folders or globs name, each once."""
    sizes: dict[str, tuple[str, int]] = {}
    for pattern in [patterns] if isinstance(patterns, str | PurePath) else patterns:
        found = _match(str(pattern))
        if not found:
            raise InputError(f"no file matches {pattern}")
        for path, size in found.items():
            sizes.setdefault(path if "://" in path else os.path.realpath(path), (path, size))
    if not sizes:
        raise InputError("no file was named")
    return [_inspect(path, size, options) for path, size in sizes.values()]


def _match(pattern: str) -> dict[str, int]:
    if FileSystems.get_scheme(pattern) is None:  # a local name may hold [ or * as itself
        path = Path(pattern)
        if path.is_file():
            return {pattern: path.stat().st_size}
        if path.is_dir():
            return {
                str(each): each.stat().st_size
                for each in sorted(path.rglob("*"))
                if each.is_file() and not any(p[0] in "._" for p in each.relative_to(path).parts)
            }
        if path.exists():
            raise InputError(f"{pattern} is a pipe or device: save it to a file first")
        names = sorted(glob.glob(pattern, recursive=True))  # Beam's cannot match "*.csv"
        return {name: os.path.getsize(name) for name in names if os.path.isfile(name)}
    try:
        found = FileSystems.match([pattern])[0].metadata_list
    except (BeamIOError, ValueError) as error:
        raise InputError(f"cannot list {pattern}: {error}") from None
    return dict(sorted((each.path, each.size_in_bytes) for each in found))


def _inspect(path: str, size: int, options: ReadOptions) -> File:
    gzipped = File(path, size, "", "", False, None).head(2) == b"\x1f\x8b"
    head = File(path, size, "", "", gzipped, None).head(_HEAD_BYTES)
    suffix = PurePath(path.lower().removesuffix(".gz")).suffix
    if options.format == "parquet" or (head.startswith(b"PAR1") and b"\0" in head):
        return File(path, size, "parquet", suffix, gzipped, None)
    for magic, what in _OTHER_FILES.items():
        if head.startswith(magic) and not head.isascii():
            raise InputError(f"{path} is {what}: give CSV, TSV, JSON Lines or Parquet, or gzip")
    encoding = _encoding(head, options.encoding)
    text = head.decode(encoding or "utf-8", "replace").lstrip("\ufeff \t\r\n")
    if not text and len(head) < _HEAD_BYTES:
        raise InputError(f"{path} is empty")
    if text.count("\0") > len(text) // _CHARACTERS_PER_NUL + 1:
        raise InputError(f"{path} is not CSV, TSV, JSON Lines or Parquet")
    json_like = suffix in (".jsonl", ".ndjson", ".json") or re.match(r'\{\s*"|\[\s*["{]', text)
    return File(
        path, size, options.format or ("jsonl" if json_like else "csv"), suffix, gzipped, encoding
    )


def _encoding(head: bytes, given: str | None) -> str | None:
    if head.startswith(codecs.BOM_UTF8):
        return None
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if given is not None:
        return None if codecs.lookup(given).name.startswith("utf-8") else given
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def as_utf8(data: bytes, file: File, offset: int, guess: bool) -> tuple[bytes, Note | None]:
    """Whole rows as valid UTF-8. Only Western text is guessed, and never in silence."""
    if data.isascii():
        return data, None
    try:
        data.decode()
    except UnicodeDecodeError as error:
        # Western text has its accents one or two at a time; other scripts come in runs.
        western = data.decode(errors="ignore").isascii() and not re.search(
            rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data
        )
        if not (guess and western):
            raise InputError(
                f"{file.place(offset + error.start)}: not UTF-8; {_ENCODING_HELP}"
            ) from None
        text = f"{file.path} is not UTF-8 and was read as cp1252; if that is wrong, use --encoding"
        return data.decode("cp1252").encode(), Note("encoding", text)
    return data, None
