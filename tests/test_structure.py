import ast
from collections import defaultdict
from pathlib import Path

import pytest

import beam_sketches as bs
from tools import breaks

ROOT = Path(bs.__file__).parent
SOURCES = {path: ast.parse(path.read_text()) for path in sorted(ROOT.rglob("*.py"))}
# A package may import those on the lines above its own.
LAYERS = [
    ["kernels", "old_pickles"],
    ["values"],
    ["codec"],
    ["sketches"],
    ["combiners"],
    ["beam_support"],
    ["engine"],
    ["transforms"],
    ["itemsets", "io"],
    ["profile"],
    ["cli"],
    ["__init__"],
]
LAYER = {package: height for height, packages in enumerate(LAYERS) for package in packages}
ARGPARSES_OWN = "_option_string_actions"
NAMED_TUPLES_OWN = "_asdict", "_fields", "_make", "_replace"


def package_of(path):
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    for path, tree in SOURCES.items():
        own = package_of(path)
        for package, *inner in imported(tree):
            assert package != "apache_beam" or LAYER[own] >= LAYER["combiners"], path
            if package == "beam_sketches" and own != "cli":
                assert inner and (inner[0] == own or LAYER[inner[0]] < LAYER[own]), (path, inner)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLES_OWN


def is_self(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield from [node.attr] * is_self(node.value)


def trespasses(sources):
    """The uses of our underscore names from outside their package.

    Types are not known here, so a name on another object must be defined in the same file, or
    else in no package but this one. On `self`, the contract's hooks are allowed too.
    """
    own_names = {path: set(defined(tree)) for path, tree in sources.items()}
    owners = defaultdict(set)
    for path, names in own_names.items():
        for name in names:
            owners[name].add(package_of(path))
    hooks = own_names[ROOT / "sketches/contract.py"] | own_names[ROOT / "sketches/summary.py"]
    for path, tree in sources.items():
        own = package_of(path)
        for package, *inner in imported(tree):
            if package == "beam_sketches" and inner[:1] != [own] and any(map(is_private, inner)):
                yield f"{path.name}: {inner[-1]}"
        for node in ast.walk(tree):
            if not (isinstance(node, ast.Attribute) and is_private(node.attr)):
                continue
            if own == "beam_support":  # whose underscore names are Beam's
                continue
            if is_self(node.value):
                allowed = own in owners[node.attr] or node.attr in hooks
            else:
                allowed = node.attr in own_names[path] or (own == "sketches" in owners[node.attr])
            if not allowed and owners[node.attr] - {own}:
                yield f"{path.name}: {node.attr}"


def test_no_package_touches_anothers_underscore_names():
    assert list(trespasses(SOURCES)) == []


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "code, name",
    [
        ("sketch._store.table", "_store"),
        ("sketch._n = 1", "_n"),
        ("self._levels", "_levels"),
        ("from beam_sketches.sketches.base import _CLASSES", "_CLASSES"),
    ],
)
def test_a_trespass_is_noticed(code, name):
    added = {ROOT / "engine" / "new.py": ast.parse(code)}
    assert list(trespasses(SOURCES | added)) == [f"new.py: {name}"]


def private_names_of_others(sources):
    """Underscore names that we use and never define, outside beam_support. They may be Beam's."""
    ours = {name for tree in sources.values() for name in defined(tree)} | {ARGPARSES_OWN}
    for path, tree in sources.items():
        if package_of(path) == "beam_support":
            continue
        used = [name for names in imported(tree) if names[0] == "apache_beam" for name in names]
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute):
                used += [node.attr] * (node.attr not in ours and not is_self(node.value))
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("attr"):
                names = [each.value for each in node.args[1:2] if isinstance(each, ast.Constant)]
                used += [name for name in names if name not in ours]
        yield from (f"{path.name}: {name}" for name in used if is_private(name))


def test_only_beam_support_uses_beams_private_names():
    assert list(private_names_of_others(SOURCES)) == []


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "code",
    ["sink._sink", "getattr(sink, '_sink')", "from apache_beam.io.parquetio import _sink"],
)
def test_a_private_name_of_beams_is_noticed(code):
    added = {ROOT / "engine" / "new.py": ast.parse(code)}
    assert list(private_names_of_others(SOURCES | added)) == ["new.py: _sink"]


def test_every_public_name_exists_and_is_documented():
    docs = "".join(page.read_text() for page in Path(__file__).parents[1].rglob("docs/*.md"))
    for name in bs.__all__:
        assert getattr(bs, name).__doc__ and (name in docs or name == "backend"), name


def test_each_deliberate_break_still_applies_in_one_place():
    for module, listed in breaks.BREAKS.items():
        text = breaks.source(breaks.ROOT, module).read_text()
        assert [code for code, _, _ in listed if text.count(code) != 1] == [], module
