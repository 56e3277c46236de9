"""How to read files, and what reading can have to say."""

import codecs
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from inspect import cleandoc
from typing import NamedTuple, TypedDict

TYPED_FORMATS = ("parquet", "avro", "orc", "arrow")
FORMATS = ("csv", "jsonl", *TYPED_FORMATS)
MISSING = (
    *("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "\\N"),
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),
)
MAX_ROW_BYTES = 4 << 20  # bounds how far a reader must look for the end of a quote
MAX_COLUMNS = 2000  # a profile takes about 100 kB for each


class InputError(ValueError):
    """Something about a user's file, said in one line."""


class PipelineError(Exception):
    """A run that failed for a reason other than its input."""


class Note(NamedTuple):
    """Something the user should know about how a file was read. One is shown for each topic."""

    topic: str
    text: str
    how_many: int = 0  # of the rows or files that it is about, to be added up
    offset: int = 0  # in its file, which tells it from the same note on another block

    @staticmethod
    def one_for_each_topic(notes: "Iterable[Note]") -> list[str]:
        first: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for note in sorted(set(notes)):  # a retried bundle says things twice
            first.setdefault(note.topic, note.text)
            counts[note.topic] += note.how_many
        totals = {topic: f" ({count:,} in all)" for topic, count in counts.items() if count}
        return sorted(text + totals.get(topic, "") for topic, text in first.items())


class BadRows(NamedTuple):
    """Rows that were skipped, and the place and fault of the first."""

    path: str
    offset: int
    rows: int
    reason: str


class ReadKeywords(TypedDict, total=False):
    """Both readers take these options. They work each out from the files unless it is given.

    - `format`: `"csv"` for any delimited text, `"jsonl"`, `"parquet"`, `"avro"`, `"orc"` or
      `"arrow"`.
    - `delimiter`: one character.
    - `encoding`: such as `"cp1251"`.
    - `header_line`: the number of the line that names the columns, or 0 for none.
    - `decimal`: the decimal mark, `"."` or `","`.
    - `date_order`: `"dmy"` or `"mdy"`, for dates such as 01/02/2024.
    - `missing`: the spellings of a missing value, in place of NA, null and the like.
    - `no_quotes`: a double quote is text like any other.
    - `backslash_quotes`: a quote inside a field has a backslash before it.
    - `skip_bad_rows`: counts and logs broken rows, where otherwise the first is an error.
    """

    format: str | None
    delimiter: str | None
    encoding: str | None
    header_line: int | None
    decimal: str | None
    date_order: str | None
    missing: Sequence[str]
    no_quotes: bool
    backslash_quotes: bool
    skip_bad_rows: bool


@dataclass(frozen=True)
class ReadOptions:
    """What is None is worked out from each file."""

    format: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_line: int | None = None  # from 1; 0 if there is no header
    decimal: str | None = None
    date_order: str | None = None
    missing: Sequence[str] = MISSING  # an empty cell is always missing
    no_quotes: bool = False
    skip_bad_rows: bool = False
    backslash_quotes: bool = False

    @property
    def guesses_missing(self) -> bool:
        return tuple(self.missing) == MISSING

    def __post_init__(self) -> None:
        choices = {"format": FORMATS, "decimal": (".", ","), "date_order": ("dmy", "mdy")}
        for name, allowed in choices.items():
            if getattr(self, name) not in (None, *allowed):
                raise InputError(f"{name} must be one of {allowed}, not {getattr(self, name)!r}")
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise InputError(f"the delimiter must be one ASCII character, not {mark!r}")
        if isinstance(self.missing, str):
            raise InputError(f"missing must be a list of spellings, not {self.missing!r}")
        if (self.header_line or 0) < 0:
            raise InputError(f"the header line must be 0 or more, not {self.header_line}")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"there is no encoding called {self.encoding!r}") from None


def explain_keywords(reader: type) -> None:
    """So that help() on the reader explains them too."""
    reader.__doc__ = "\n\n".join(cleandoc(each.__doc__ or "") for each in (reader, ReadKeywords))
