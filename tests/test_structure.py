import ast
from pathlib import Path

import beam_sketches as bs
from tests import breaks

LAYERS = {
    "kernels": 0,
    "sketches": 1,
    "formats": 2,
    "combiners": 3,
    "transforms": 4,
    "itemsets": 5,
    "io": 5,
    "cli": 6,
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    root = Path(bs.__file__).parent
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        own = path.relative_to(root).parts[0].removesuffix(".py")
        for package, *inner in imported(path):
            assert package != "apache_beam" or LAYERS[own] >= LAYERS["combiners"], path
            if package == "beam_sketches" and own != "cli":
                assert inner and (inner[0] == own or LAYERS[inner[0]] < LAYERS[own]), (path, inner)


def test_every_public_name_exists_and_is_documented():
    docs = "".join(page.read_text() for page in Path(__file__).parents[1].rglob("docs/*.md"))
    for name in bs.__all__:
        assert getattr(bs, name).__doc__ and (name in docs or name == "backend"), name


def test_each_deliberate_break_still_applies_in_one_place():
    for module, listed in breaks.BREAKS.items():
        text = breaks.source(breaks.ROOT, module).read_text()
        assert [code for code, _, _ in listed if text.count(code) != 1] == [], module
