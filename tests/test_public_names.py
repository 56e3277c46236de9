"""Released names and signatures are kept for good: add to the pinned list, and never change it."""

import inspect
from pathlib import Path

import beam_sketches as bs
from beam_sketches.cli.arguments import make_parser
from beam_sketches.io.options import ReadKeywords
from beam_sketches.transforms.aggregations import Options


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def surface():
    for name in bs.__all__:
        value = getattr(bs, name)
        for way in ("Globally", "PerKey") if hasattr(value, "PerKey") else ():
            yield f"{name}.{way}{signature(getattr(value, way))}"
        if not hasattr(value, "PerKey"):
            yield name + signature(value)
        for member, found in inspect.getmembers(value) if hasattr(value, "to_bytes") else ():
            if not member.startswith("_"):
                yield f"{name}.{member}{signature(found) if callable(found) else ''}"
    yield from (f"aggregations: {name}=" for name in Options.__annotations__)
    yield from (f"readers: {name}=" for name in ReadKeywords.__annotations__)
    for command, parser in make_parser()._subparsers._group_actions[0].choices.items():
        yield from (f"beam-sketches {command} {flag}" for flag in parser._option_string_actions)


def test_the_public_surface_is_the_pinned_one():
    assert set(surface()) == set(
        Path(__file__).with_name("public_names.txt").read_text().splitlines()
    )
