"""Running `profile`."""

from typing import Any

import apache_beam as beam

from beam_sketches.cli import running
from beam_sketches.cli.mailbox import Post, open_mailbox
from beam_sketches.cli.remarks import as_lines
from beam_sketches.io import plan
from beam_sketches.io.names import name_key
from beam_sketches.io.options import ReadOptions
from beam_sketches.profile.pipeline import ProfileFiles
from beam_sketches.profile.stored import ProfileSet


def profile(
    planned: plan.Plan,
    options: ReadOptions,
    shown: list[str] | None,
    by: str | None,
    flags: dict[str, Any],
) -> tuple[ProfileSet, list[str]]:
    """The files' profiles, and remarks on how they were read."""

    def build(pipeline: beam.Pipeline) -> None:
        groups = pipeline | ProfileFiles(planned, by, mailbox.tell)
        _ = groups | "Post" >> beam.ParDo(Post(mailbox, "result"))

    with open_mailbox(flags) as mailbox:
        running.run(build, flags, mailbox, len(planned.parts))
        groups, remarks = dict(mailbox.collect("result")), mailbox.collect("done")
    seen = {column.name for group in groups.values() for column in group.columns.values()}
    absent = [n for n in [*(shown or ()), by] if n and name_key(n) not in map(name_key, seen)]
    if planned.open_ended and absent:  # only now is it certain what JSON Lines lacks
        plan.check_names(absent, plan.make_plan([f.path for f in planned.files], options).names)
    names = shown or [
        name for name in [*planned.names, *sorted(seen)] if name_key(name) != name_key(by or "")
    ]
    lines, skipped = as_lines(planned.files, [*planned.notes, *remarks])
    return ProfileSet(by, names, groups, skipped), lines
