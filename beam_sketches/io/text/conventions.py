"""Settling each file's decimal mark and order of dates from its cells."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import pyarrow as pa

from beam_sketches.io.options import BadRows, InputError, Note, ReadOptions
from beam_sketches.io.remote import for_each, is_remote
from beam_sketches.io.text import blocks, cells, dates, numbers
from beam_sketches.io.text.cells import Conventions
from beam_sketches.io.text.part import TextPart

_SAMPLE_CELLS = 200  # of a column settle most files; the whole block is read only if they do not
_BLOCKS_TO_SETTLE = 32  # 256 MB: a few seconds in the launcher, before asking the user


def samples(parts: list[TextPart], most: int) -> Iterator[dict[str, pa.Array]]:
    # Bad rows are for the run to report.
    lenient = (replace(p, options=replace(p.options, skip_bad_rows=True)) for p in parts)
    items = (item for part in lenient for item in part.texts())
    cleaned = (item[1] for item in items if not isinstance(item, Note | BadRows))
    return ({name: each.text for name, each in found.items()} for found in islice(cleaned, most))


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


def with_conventions(by_file: list[list], options: ReadOptions) -> list:
    """A file's own cells settle its conventions; failing that, the other files' do."""

    def study(parts: list) -> tuple[_Question, _Question]:
        marks, orders = _Question(numbers.possible_marks), _Question(dates.possible_orders)
        for texts in samples(parts, _BLOCKS_TO_SETTLE) if isinstance(parts[0], TextPart) else ():
            marks.study(texts)
            orders.study(texts)
            if options.date_order or not orders.open:
                break
        return marks, orders

    questions = for_each(study, by_file, waits=is_remote(by_file[0][0].file.path))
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
