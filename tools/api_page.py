"""`make api`: writes docs/api.md from the public signatures and docstrings."""

import inspect
from pathlib import Path

import apache_beam as beam

import beam_sketches as bs
from beam_sketches.io.options import ReadKeywords
from beam_sketches.transforms.aggregations import Options

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
START = """# API reference

Everything here is `beam_sketches.NAME`, and with `__version__` it is all that is public. `help()`
shows the same text, and `make api` writes this page from it. The examples follow
`import apache_beam as beam` and `import beam_sketches as bs`.
"""
SHARED = {"The aggregations' options": Options, "The readers' options": ReadKeywords}
WAYS = "Globally", "PerKey"
EVERY_SKETCH = ["add", "update", "merge", "copy", "n", "to_bytes"]


def signature(function):
    if inspect.isclass(function) and issubclass(function, Exception):
        return ""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def calls(name, value):
    """Each way to call a public name."""
    own = [] if hasattr(value, "Globally") else [name + signature(value)]
    return own + [f"{name}.{w}{signature(getattr(value, w))}" for w in WAYS if hasattr(value, w)]


def public_members(cls):
    """The names that users may call: no underscore, not Beam's, and not marked `@internal`."""
    if not inspect.isclass(cls) or issubclass(cls, beam.CombineFn | tuple | Exception):
        return []
    beams = [*WAYS, *(dir(beam.PTransform) if issubclass(cls, beam.PTransform) else ())]
    names = (name for name in dir(cls) if not name.startswith("_") and name not in beams)
    return [name for name in names if not hasattr(getattr(cls, name), "internal")]


def text(value, *shown_elsewhere):
    """Its own docstring, never one of Beam's; with `**` kept from turning bold."""
    own = inspect.cleandoc(value.__doc__ or "")
    for other in [*shown_elsewhere, *SHARED.values()]:
        own = own.removesuffix("\n\n" + inspect.cleandoc(other.__doc__))
    return own.replace("**", r"\*\*")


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
    parts = [f"### {name}", ", ".join(f"`{each}`" for each in calls(name, value)), text(value)]
    if hasattr(value, "PerKey") and not hasattr(value, "Globally"):
        parts.append(f"`{name}.PerKey` gives {text(value.PerKey, value)}")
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
        "Transforms": [f"### {title}\n\n{text(each)}" for title, each in SHARED.items()],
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
