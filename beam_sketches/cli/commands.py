"""What each command does. Beam is imported only by those that run a pipeline."""

import dataclasses
import sys
from argparse import Namespace
from typing import Any

from beam_sketches.cli import terminal, text
from beam_sketches.cli.profile_set import ProfileSet
from beam_sketches.cli.report import report
from beam_sketches.io.options import ReadOptions


def _read_options(given: Namespace) -> ReadOptions:
    return ReadOptions(**{f.name: getattr(given, f.name) for f in dataclasses.fields(ReadOptions)})


def _remark(lines: list[str]) -> None:
    for line in lines:
        print(f"note: {text.printable(line)}", file=sys.stderr)


def _present(profiles: ProfileSet, given: Namespace) -> None:
    if given.json:
        print(text.as_json(report(profiles, given.top or 10)))
    else:
        terminal.print_profile(report(profiles, given.top or 4), profiles.by)


def profile(given: Namespace, flags: dict[str, Any]) -> None:
    from beam_sketches.cli import profiling

    options = _read_options(given)
    profiles, remarks = profiling.profile(given.files, options, given.columns, given.by, flags)
    _remark(remarks)
    _present(profiles, given)


def itemsets(given: Namespace, flags: dict[str, Any]) -> None:
    from beam_sketches.cli import mining

    found, remarks = mining.mine(given, _read_options(given), flags)
    _remark(remarks)
    if given.json:
        print(text.as_json(found))
    elif given.csv:
        text.write_csv(found["rules" if "rules" in found else "itemsets"], mining.fields(found))
    else:
        terminal.print_itemsets(found, given.top)


def demo(given: Namespace, flags: dict[str, Any]) -> None:
    from beam_sketches.cli import demo

    demo.demo(given.rows, given.seed, flags)
