"""Baskets written as a table with a column for each item, and 1 or 0 in each cell."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_sketches.io import plan
from beam_sketches.io.files import File
from beam_sketches.io.options import BadRows, InputError, Note, ReadOptions
from beam_sketches.io.text import dialect
from beam_sketches.values import columns

_YES = ["1", "1.0", "true", "t", "yes", "y"]
_NO = ["0", "0.0", "false", "f", "no", "n", "?", ""]


def items_of(rows: list[dialect.Row]) -> list[str]:
    """The items, if these rows start such a table. Other columns, such as an id, are not items."""
    header, below = rows[0].cells if rows else [], [row.cells for row in rows[1:]]
    if not below or any(len(cells) != len(header) for cells in below):
        return []
    marks = {*_YES, *_NO}
    by_name = zip(header, zip(*below, strict=True), strict=True)
    found = [
        name
        for name, cells in by_name
        if name.lower() not in marks and marks.issuperset(map(str.lower, cells))
    ]
    has_yes = any(cell.lower() in _YES for cells in below for cell in cells)
    return found if has_yes and len(found) > 1 and 2 * len(found) > len(header) else []


def note(file: File) -> Note:
    text = (
        f"{file.path} was read as a one-hot table, whose header names the items; if each row "
        "lists its items, use --header-line 0"
    )
    return Note("one-hot", text)


def parts_of(file: File, options: ReadOptions, items: list[str]) -> list["OneHotPart"]:
    return [OneHotPart(part) for part in plan.make_plan(file.path, options, items).parts]


@dataclass(frozen=True)
class OneHotPart:
    part: plan.Part

    def read(self) -> Iterator[pa.Array | Note | BadRows]:
        for chunk in self.part.read():
            if isinstance(chunk, Note | BadRows):
                yield chunk
                continue
            held = np.stack(
                [self._held(name, each.text) for name, each in chunk.columns.items()], 1
            )
            items = pa.DictionaryArray.from_arrays(
                np.nonzero(held)[1].astype(np.int32), list(chunk.columns)
            )
            yield pa.ListArray.from_arrays(np.append(0, held.sum(axis=1).cumsum()), items)

    def _held(self, name: str, text: pa.Array) -> np.ndarray:
        cells = pc.ascii_lower(columns.decoded(text)).fill_null("")
        others = cells.filter(pc.invert(pc.is_in(cells, pa.array(_YES + _NO))))
        if len(others):
            raise InputError(
                f"{self.part.file.path} starts as a one-hot table, but column {name!r} has "
                f"{others[0].as_py()!r}, which is neither 1 nor 0"
            )
        return columns.numbers(pc.is_in(cells, pa.array(_YES))).view(bool)
