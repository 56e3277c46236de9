"""Telling a file's compression, format and encoding from its first bytes."""

import codecs
import re
from dataclasses import replace
from pathlib import PurePath

from beam_sketches.codec import envelope
from beam_sketches.io.files import File
from beam_sketches.io.options import TYPED_FORMATS, InputError, ReadOptions
from beam_sketches.io.remote import is_remote

_HEAD_BYTES = 4096  # enough to tell a format and an encoding
_CHARACTERS_PER_CONTROL = 50  # text has the odd stray control character; binary files have far more
_CONTROLS = re.compile("[\0\2-\10\16-\31]")  # not those that serve as delimiters or end a file
_READABLE = "CSV, TSV, JSON Lines, Parquet, Avro, ORC or Arrow"

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lz4": rb"\x04\x22\x4d\x18",
}
_TYPED = {
    "parquet": rb"PAR1.*\0",
    "avro": rb"Obj\x01",
    "orc": rb"ORC.*\0",
    "arrow": rb"ARROW1\0\0|\xff\xff\xff\xff....\x10\0\0\0",
}
_UNREADABLE = {
    "encrypted Parquet, which needs a key: decrypt it first": rb"PARE.*[\0\x80-\xff]",
    "a zip archive or an Excel workbook": rb"PK\x03\x04",
    "an Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a PDF": rb"%PDF-\d",
    "a SQLite database": rb"SQLite format 3\0",
    "a tar archive": rb".{257}ustar",
    "compressed with Snappy": rb"\xff\x06\0\0sNaPpY|\x82SNAPPY",
    "compressed with zlib": rb"x[\x01\x9c\xda].*[\0-\x08]",
    "a stored sketch or profile": envelope.MAGIC + rb"[\0-\x08]",
    "XML or a web page": rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype html|html)\b)",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz|zst|zstd|lz4)$")
_JSON_SUFFIXES = ".jsonl", ".ndjson", ".json"
_JSON_LINE = re.compile(r'\{\s*"|\[\s*["{]')
_ONE_JSON_VALUE = {
    "a JSON array": re.compile(r"\[[ \t]*[\r\n{\[]"),
    "a JSON object over several lines": re.compile(r"\{[ \t]*[\r\n]|\{[^\r\n]*[\[{,][ \t]*[\r\n]"),
}


def _first_match(signatures: dict[str, bytes], head: bytes) -> str | None:
    return next(
        (name for name, start in signatures.items() if re.match(start, head, re.DOTALL)), None
    )


def inspect(file: File, options: ReadOptions) -> File | None:
    """The file with its format filled in, or None if there is nothing in it."""
    head = file.head(_HEAD_BYTES) if file.size or not is_remote(file.path) else b""
    if compression := _first_match(_COMPRESSIONS, head):
        file = replace(file, compression=compression)
        head = file.head(_HEAD_BYTES)
    file = replace(file, suffix=PurePath(_COMPRESSED_SUFFIX.sub("", file.path.lower())).suffix)
    if what := _first_match(_UNREADABLE, head):
        raise InputError(f"{file.path} is {what}" + f": give {_READABLE}" * (":" not in what))
    typed = _first_match(_TYPED, head)
    if head and (typed or options.format in TYPED_FORMATS):
        return replace(file, format=typed or options.format or "")
    encoding = _encoding(head, options.encoding)
    text = head.decode(encoding or "utf-8", "replace").lstrip("\ufeff \t\r\n")
    if not text and len(head) < _HEAD_BYTES:
        return None
    if len(_CONTROLS.findall(text)) > len(text) // _CHARACTERS_PER_CONTROL + 1:
        raise InputError(f"{file.path} is not {_READABLE}")
    is_json = (
        file.suffix in _JSON_SUFFIXES
        or _JSON_LINE.match(text)
        or re.match(r"\[\s*\[\s*[\d\"]", text)
    )
    text_format = options.format or ("jsonl" if is_json else "csv")
    if text_format == "jsonl":
        _refuse_one_value(file, text)
    escaped = options.backslash_quotes and text_format == "csv"
    return replace(file, format=text_format, encoding=encoding, backslash_quotes=escaped)


def _refuse_one_value(file: File, text: str) -> None:
    for what, start in _ONE_JSON_VALUE.items():
        # Lines that are each an array of objects or arrays are baskets of such items.
        if start.match(text) and not re.match(r"[^\r\n]*\][ \t]*[\r\n]+\s*\[", text):
            raise InputError(
                f"{file.path} is {what}, not JSON Lines: write one record on each line"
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
