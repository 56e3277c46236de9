"""What to tell the user about how their files were read."""

from collections.abc import Iterable

from beam_sketches.io.files import File
from beam_sketches.io.options import BadRows, Note


def as_lines(files: list[File], remarks: Iterable[Note | BadRows]) -> tuple[list[str], int]:
    """A line for each topic, and the number of rows that were skipped."""
    remarks = set(remarks)  # a retried bundle says things twice
    lines = Note.one_for_each_topic(each for each in remarks if isinstance(each, Note))
    bad = [each for each in remarks if isinstance(each, BadRows)]
    skipped = sum(each.rows for each in bad)
    if bad:
        first = min(bad)
        place = next(file for file in files if file.path == first.path).place(first.offset)
        rows = "1 bad row" if skipped == 1 else f"{skipped:,} bad rows, the first"
        lines.append(f"skipped {rows} at {place}: {first.reason}")
    return lines, skipped
