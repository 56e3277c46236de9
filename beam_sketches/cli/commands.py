"""What each command does. Beam is imported only by those that run a pipeline."""

import dataclasses
import sys
from argparse import Namespace
from functools import reduce
from pathlib import PurePath
from typing import Any

from beam_sketches.cli import storage, terminal, text
from beam_sketches.cli.arguments import UsageError
from beam_sketches.io.options import InputError, ReadOptions
from beam_sketches.profile.report import report
from beam_sketches.profile.stored import ProfileSet

_TOP_IN_FILES, _TOP_IN_A_TERMINAL = 10, 4  # frequent values shown; a terminal has less room
_ITEMSETS_SHOWN = 20  # about a screen


def _read_options(given: Namespace) -> ReadOptions:
    try:
        return ReadOptions(
            **{f.name: getattr(given, f.name) for f in dataclasses.fields(ReadOptions)}
        )
    except InputError as error:
        raise UsageError(str(error)) from None


def _remark(lines: list[str]) -> None:
    for line in lines:
        print(f"note: {text.printable(line)}", file=sys.stderr)


def _present(profiles: ProfileSet, given: Namespace, sources: list[str]) -> None:
    if given.html:
        from beam_sketches.cli import html

        page = html.profile_page(
            report(profiles, given.top or _TOP_IN_FILES), profiles.by, _names(sources)
        )
        storage.save(given.html, page)
    if given.json:
        print(text.as_json(report(profiles, given.top or _TOP_IN_FILES)))
    else:
        terminal.print_profile(report(profiles, given.top or _TOP_IN_A_TERMINAL), profiles.by)


def _names(paths: list[str]) -> list[str]:
    return [PurePath(path).name or path for path in paths]


def profile(given: Namespace, flags: dict[str, Any]) -> None:
    from beam_sketches.cli import profiling
    from beam_sketches.profile.pipeline import make_plan

    options = _read_options(given)
    planned, by = make_plan(given.files, options, given.columns, given.by or [])
    storage.check_targets([given.save, given.html], [file.path for file in planned.files])
    profiles, remarks = profiling.profile(planned, options, given.columns, by, flags)
    _remark(remarks)
    if given.save:
        storage.save(given.save, profiles.to_bytes())
    _present(profiles, given, given.files)


def merge(given: Namespace, flags: dict[str, Any]) -> None:
    storage.check_targets([given.output], [])
    merged = reduce(ProfileSet.merged, map(storage.load, given.profiles))
    storage.save(given.output, merged.to_bytes())


def show(given: Namespace, flags: dict[str, Any]) -> None:
    storage.check_targets([given.html], [given.profile])
    _present(storage.load(given.profile), given, [given.profile])


def itemsets(given: Namespace, flags: dict[str, Any]) -> None:
    from beam_sketches.cli import html, mining

    found, remarks = mining.mine(given, _read_options(given), flags)
    _remark(remarks)
    if given.html:
        storage.save(given.html, html.itemsets_page(found, _names(given.files)))
    if given.json:
        print(text.as_json(found))
    elif given.csv:
        text.write_csv(found["rules" if "rules" in found else "itemsets"], mining.fields(found))
    else:
        terminal.print_itemsets(found, given.top or _ITEMSETS_SHOWN)


def demo(given: Namespace, flags: dict[str, Any]) -> None:
    from beam_sketches.cli import demo

    demo.demo(given.rows, given.seed, flags)
