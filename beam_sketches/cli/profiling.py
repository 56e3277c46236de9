"""The pipeline behind `profile`."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa

from beam_sketches.cli import running
from beam_sketches.cli.mailbox import Mailbox, Post, open_mailbox
from beam_sketches.cli.profile_set import MOST_GROUPS, ProfileSet
from beam_sketches.cli.profile_sketch import Profile, as_rows
from beam_sketches.cli.remarks import remarks
from beam_sketches.combiners import SummaryFn
from beam_sketches.io import cells, plan
from beam_sketches.io.names import name_key
from beam_sketches.io.options import InputError, ReadOptions
from beam_sketches.io.parts import Chunk
from beam_sketches.io.reading import read_part, spread
from beam_sketches.transforms.aggregate import Aggregate


class _Read(beam.DoFn):
    def __init__(self, by: str | None, mailbox: Mailbox) -> None:
        self._by, self._mailbox = by, mailbox
        self._keys: set[str] = set()

    def process(self, part: Any) -> Iterator[pa.Table]:
        for chunk in read_part(part, self._mailbox.tell):
            yield pa.table({"row": as_rows(*chunk), **self._key(chunk)})

    def _key(self, chunk: Chunk) -> dict[str, pa.Array]:
        if self._by is None:
            return {}
        found = {name_key(name): each for name, each in chunk.columns.items()}
        if name_key(self._by) not in found:
            return {"key": pa.nulls(chunk.rows, pa.string())}
        text = found[name_key(self._by)].text
        self._keys.update(cells.present(text))
        if len(self._keys) > MOST_GROUPS:
            raise InputError(f"--by {self._by} makes more groups than the limit, {MOST_GROUPS:,}")
        return {"key": text}


class _ByKey(Aggregate):
    _KEYED = True


def make_plan(
    patterns: list[str], options: ReadOptions, shown: list[str] | None, by: str | None
) -> plan.Plan:
    keys = [by] if by else []
    planned = plan.make_plan(patterns, options, None if shown is None else keys + shown)
    if not planned.open_ended:
        plan.check_names(keys, planned.names)
    return planned


def profile(
    planned: plan.Plan,
    options: ReadOptions,
    shown: list[str] | None,
    by: str | None,
    flags: dict[str, Any],
) -> tuple[ProfileSet, list[str]]:
    """The files' profiles, and remarks on how they were read."""

    def build(pipeline: beam.Pipeline) -> None:
        tables = spread(pipeline, planned.parts) | "Read" >> beam.ParDo(_Read(by, mailbox))
        fn = SummaryFn(Profile())
        if by:
            groups = tables | "Profile" >> _ByKey(fn, column="row", key="key")
        else:
            groups = tables | "Profile" >> Aggregate(fn, column="row") | beam.WithKeys(None)
        _ = groups | "Post" >> beam.ParDo(Post(mailbox, "result"))

    with open_mailbox(flags) as mailbox:
        running.run(build, flags, mailbox, len(planned.parts))
        groups, said = dict(mailbox.collect("result")), mailbox.collect("done")
    seen = {column.name for group in groups.values() for column in group.columns.values()}
    absent = [n for n in [*(shown or ()), by] if n and name_key(n) not in map(name_key, seen)]
    if planned.open_ended and absent:  # only now is it certain what JSON Lines lacks
        plan.check_names(absent, plan.make_plan([f.path for f in planned.files], options).names)
    names = shown or [
        name for name in [*planned.names, *sorted(seen)] if name_key(name) != name_key(by or "")
    ]
    lines, skipped = remarks(planned.files, [*planned.notes, *said])
    return ProfileSet(by, names, groups, skipped), lines
