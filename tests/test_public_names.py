"""Released names and signatures are kept for good: add to the pinned list, and never change it."""

from pathlib import Path

import beam_sketches as bs
from beam_sketches.cli.arguments import make_parser
from beam_sketches.io.options import ReadKeywords
from beam_sketches.transforms.aggregations import Options
from tools.api_page import calls, public_members, signature

PINNED = Path(__file__).with_name("public_names.txt")


def surface():
    for name in bs.__all__:
        value = getattr(bs, name)
        yield from calls(name, value)
        for member in public_members(value):
            found = getattr(value, member)
            yield f"{name}.{member}{signature(found) if callable(found) else ''}"
    yield from (f"aggregations: {name}=" for name in Options.__annotations__)
    yield from (f"readers: {name}=" for name in ReadKeywords.__annotations__)
    for command, parser in make_parser()._subparsers._group_actions[0].choices.items():
        yield from (f"beam-sketches {command} {flag}" for flag in parser._option_string_actions)


def test_the_public_surface_is_the_pinned_one():
    found, pinned = set(surface()), set(PINNED.read_text().splitlines())
    assert not pinned - found, "released names must not change"
    assert not found - pinned, f"add these lines to {PINNED.name}, if they are to stay for good"
