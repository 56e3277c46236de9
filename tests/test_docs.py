"""Each page's examples run as printed, in order, in an empty folder, and print what is shown."""

import inspect
import re
import shlex
import subprocess
from pathlib import Path

import apache_beam as beam
import pytest

import beam_sketches as bs
from tests.sketches.registry import SKETCHES
from tools import accuracy, api_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block of code, and the block of its output if one follows at once.
EXAMPLE = re.compile(r"```(\w+)\n(.*?)```\n(?:```text\n(.*?)```)?", re.S)


def printed(language, code, names, cli, capsys):
    """None for what is not run here: the commands that install, or that need a cluster."""
    if language == "python":
        assert "Pipeline()" not in code, "name a runner, or Beam will try to download one"
        exec(code, names)
        return capsys.readouterr().out
    if language == "yaml":
        Path("pipeline.yaml").write_text(code)
    elif language == "sh" and code.startswith("cat >"):
        subprocess.run(["sh", "-e", "-c", code], check=True)
    elif language == "sh" and code.startswith("python -m apache_beam.yaml.main"):
        from apache_beam.yaml import main

        main.run(shlex.split(code)[3:])
    elif language == "sh" and code.startswith("beam-sketches"):
        outcomes = [cli(*shlex.split(line)[1:]) for line in code.splitlines()]
        assert [each.status for each in outcomes] == [0] * len(outcomes), outcomes
        return "".join(each.out for each in outcomes)
    capsys.readouterr()
    return None


def lines_of(text):
    """Beam gives elements in any order."""
    return sorted(line.rstrip() for line in text.splitlines())


@pytest.mark.lengthy
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    names = {"__name__": "__main__"} | ({"beam": beam, "bs": bs} if page == api_page.PAGE else {})
    for language, code, shown in EXAMPLE.findall(page.read_text()):
        found = printed(language, code, names, cli, capsys)
        assert lines_of(found or "") == lines_of(shown), code


def transforms():
    for value in (getattr(bs, name) for name in bs.__all__):
        for each in [value, *(getattr(value, way, None) for way in api_page.WAYS)]:
            if inspect.isclass(each) and issubclass(each, beam.PTransform):
                yield each


@pytest.mark.parametrize("transform", list(transforms()), ids=lambda each: each.__qualname__)
def test_help_explains_every_option_with_an_example(transform):
    options = set(inspect.signature(transform).parameters)
    if "options" in options:
        shared = api_page.ReadKeywords if "pattern" in options else api_page.Options
        is_itemsets = issubclass(transform, bs.FrequentItemsets)
        more = inspect.signature(bs.FrequentItemsets).parameters if is_itemsets else ()
        options = options - {"options"} | set(more or shared.__annotations__)
    assert not [name for name in options if f"`{name}`" not in transform.__doc__]
    assert "```python" in transform.__doc__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_api_page_is_current():
    assert api_page.PAGE.read_text() == api_page.page(), "run `make api`"


def test_every_sketch_has_its_accuracy_plot():
    shown = re.findall(r"accuracy/(\w+)\.png", (ROOT / "docs/accuracy.md").read_text())
    assert set(shown) == set(accuracy.STUDIES) == set(SKETCHES), (
        "give the sketch a study in tools/accuracy.py, run `make accuracy` and show the plot"
    )
