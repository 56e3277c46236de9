"""`make api`: writes docs/api.md from the public signatures and docstrings."""

import inspect
from pathlib import Path

import apache_beam as beam

import beam_sketches as bs

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
START = """# API reference

Everything here is `beam_sketches.NAME`, and with `__version__` it is all that is public.
`make api` writes this page from the docstrings.
[Transforms](transforms.md) explains the aggregations' `**options`, and
[reading files](files.md) those of the readers.
"""
EVERY_SKETCH = ["add", "update", "merge", "copy", "n", "to_bytes"]


def signature(function):
    if inspect.isclass(function) and issubclass(function, Exception):
        return ""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def public_members(cls):
    """The names that users may call: no underscore, not Beam's, and not marked `@internal`."""
    if not inspect.isclass(cls) or issubclass(cls, beam.CombineFn | tuple | Exception):
        return []
    beams = dir(beam.PTransform) if issubclass(cls, beam.PTransform) else ["Globally", "PerKey"]
    names = (name for name in dir(cls) if not name.startswith("_") and name not in beams)
    return [name for name in names if not hasattr(getattr(cls, name), "internal")]


def text(value):
    """Its own docstring, never one of Beam's; with `**` kept from turning bold."""
    return inspect.cleandoc(value.__doc__ or "").replace("**", r"\*\*")


def section_of(name, value):
    if hasattr(value, "to_bytes"):
        return "Sketches"
    if name.endswith("Fn"):
        return "CombineFns"
    if inspect.isfunction(value):
        return "Functions"
    if issubclass(value, Exception):
        return "Errors"
    return "Results" if issubclass(value, tuple) else "Transforms"


def members(kind, names):
    for name in names:
        member = getattr(kind, name)
        call = signature(member) if callable(member) else ""
        about = " ".join((inspect.getdoc(member) or "").replace("**", r"\*\*").split())
        yield f"- `{name}{call}`{': ' * bool(about)}{about}"


def entry(name, value):
    ways = [f"{name}.{way}" for way in ("Globally", "PerKey")] if hasattr(value, "PerKey") else []
    call = signature(value.PerKey if ways else value)
    parts = [f"### {name}", ", ".join(f"`{each}{call}`" for each in ways or [name]), text(value)]
    if hasattr(value, "to_bytes"):
        weighted = "weight" in signature(value.add)
        shared = set(EVERY_SKETCH[2 * weighted :])
        own = [each for each in public_members(value) if each not in shared]
        parts.append("\n".join(members(value, own)))
    else:
        parts.append("\n".join(members(value, public_members(value))))
    return "\n\n".join(filter(None, parts))


def page():
    shared = "\n".join(members(bs.HyperLogLog, EVERY_SKETCH))
    sections = {
        "Transforms": [],
        "CombineFns": [],
        "Sketches": [f"Every sketch has `==`, pickling and these.\n\n{shared}"],
        "Results": [],
        "Functions": [],
        "Errors": [],
    }
    for name in sorted(bs.__all__):
        sections[section_of(name, getattr(bs, name))].append(entry(name, getattr(bs, name)))
    return START + "".join(
        f"\n## {title}\n\n" + "\n\n".join(entries) + "\n" for title, entries in sections.items()
    )


if __name__ == "__main__":
    PAGE.write_text(page())
