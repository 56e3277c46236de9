"""Every Python example, and every `beam-sketches` line, in the README and docs runs."""

import datetime as dt
import re
import shlex
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.running import local_pipeline
from tests.sketches.registry import SKETCHES
from tools import accuracy, api_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    pytest.param(language, code, id=f"{page.stem} {place}")
    for page in PAGES
    for place, (language, code) in enumerate(
        re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.S)
    )
    if language == "python" or (code.startswith("beam-sketches") and "--runner" not in code)
]


@pytest.mark.parametrize("language, code", EXAMPLES)
def test_example(language, code, cli, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = {
        "day": [dt.date(2024, 1, 1)],
        "country": ["no"],
        "user": ["ann"],
        "url": ["/"],
        "latency_ms": [9],
    }
    pq.write_table(pa.table(events), "events-1.parquet")
    write("zone,fare\na,1.5\n", "trips.csv")
    write("bread,jam\nbread\n", "baskets.csv")
    write("order,product\n1,jam\n2,jam\n", "orders.csv")
    if language == "python":
        named = code.replace("beam.Pipeline()", "local_pipeline()")  # or Beam would fetch Prism
        exec(named, {"local_pipeline": local_pipeline, "beam": beam})
    else:
        for line in filter(None, code.splitlines()):
            assert cli(*shlex.split(line)[1:]).status == 0, line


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
