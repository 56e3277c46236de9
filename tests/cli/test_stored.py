"""--save, merge and show, and the one-line complaints."""

import base64
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from beam_sketches.profile import pipeline
from tests.cli.samples import SMALL
from tests.running import TWO_PROCESSES


def counts(report):
    return report["rows"], {
        n: (c["type"], c["missing"], c["distinct"]) for n, c in report["columns"].items()
    }


def merged_halves(cli, write, text, *flags):
    header, *rows = text.splitlines(keepends=True)
    saved = []
    for name, half in ("a", rows[: len(rows) // 2]), ("b", rows[len(rows) // 2 :]):
        path = write(header + "".join(half), f"{name}.csv")
        saved.append(path.with_suffix(".profile"))
        assert cli("profile", path, "--save", saved[-1], *flags).status == 0
    assert cli("merge", *saved, "--output", saved[0]).status == 0
    return cli("show", saved[0], "--json").json


@pytest.mark.lengthy
@pytest.mark.parametrize("name", ["taxis.csv", "nasa_19950801.tsv"])
def test_two_halves_merge_to_the_whole(cli, write, data, name):
    path = data / "events" / name
    assert counts(merged_halves(cli, write, path.read_text())) == counts(
        cli("profile", path, "--json").json
    )


def test_halves_of_different_types_merge_to_the_whole(cli, write):
    text = "k,late text,late float\n" + "x,1,1\nx,1.0,2\n" * 2 + "y,one,1.0\nx,1,2.5\n" * 2
    whole = cli("profile", write(text), "--by", "k", "--json").json
    assert merged_halves(cli, write, text, "--by", "k") == whole
    assert counts(whole["groups"][0])[1]["late text"][2]["estimate"] == 2


def test_a_released_profile_still_opens_and_show_needs_no_beam(write):
    path = write(base64.b64decode(Path(__file__).with_name("profile_v1.txt").read_text()), "old")
    program = f"""
import sys
from beam_sketches.cli.main import main
main(["show", {str(path)!r}, "--html", {str(path)!r} + ".html"])
assert not {{"apache_beam", "pandas"}} & set(sys.modules)
"""
    out = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "4 rows" in out and "Oslo (2)" in out and "p50 2024-01-02" in out


def test_help_imports_nothing_heavy_and_has_examples():
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "beam_sketches.cli.main",
        "profile",
        "--help",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (
        "examples:" in done.stdout
        and "apache_beam" not in done.stderr
        and "numpy" not in done.stderr
    )


def test_an_interrupted_write_leaves_the_old_file(cli, write, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    source, target = write(SMALL), write("old", "saved")
    monkeypatch.setattr(os, "fsync", interrupt)
    assert cli("profile", source, "--save", target).status == 130
    assert target.read_text() == "old" and set(tmp_path.iterdir()) == {source, target}


@pytest.mark.lengthy
def test_each_mistake_gets_one_line(cli, write, tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_GROUPS", 1)
    good = write(SMALL)
    for arguments, words in [
        (["profile", tmp_path / "nothing*.csv"], "no file matches"),
        (["profile", write(" \n", "empty.csv")], "empty.csv is empty"),
        (["profile", write(b"PK\x03\x04\xff", "a.xlsx")], "Excel"),
        (["profile", write(b"PAR1\0cut", "cut.parquet")], "as Parquet"),
        (["profile", write(b"\x1f\x8b\x08\0cut", "cut.gz")], "cannot read"),
        (
            ["profile", good, "--columns", "fair"],
            "no column 'fair'; the columns are city, fare, day",
        ),
        (["profile", good, "--by", "town"], "no column 'town'"),
        (
            ["profile", write('{"a": 1}\n', "j.jsonl"), "--by", "b"],
            "no column 'b'; the columns are a",
        ),
        (["profile", good, "--by", "city"], "more groups than the limit, 1"),
        (
            ["profile", write("a\n" * 50 + "x" * 5_000_000 + "\n", "long.csv")],
            "line 51: the row is longer than the limit, 4 MB",
        ),
        (
            ["profile", write(",".join(f"c{i}" for i in range(2001)), "wide.csv")],
            "the limit is 2,000",
        ),
        (["profile", write("a,b\n1,2\n\x1b[2J\n3,4\n", "bad.csv")], "bad.csv, line 3"),
        (["profile", good, "--save", good], "already uses"),
        (["profile", good, "--html", tmp_path / "no/page.html"], "not a writable folder"),
        (["profile", good, "--runner", "Nonsense"], "Nonsense"),
        (["profile", good, "--temp_location", good], "--temp_location"),
        (["itemsets", tmp_path / "j.jsonl", "--basket", "a", "--item", "c"], "no column 'c'"),
        (["show", good], "not a profile"),
        (["show", tmp_path / "absent"], "cannot read"),
        (["itemsets", good, "--min-support", "5"], "use --min-count"),
        (["itemsets", good, "--kind", "closed", "--min-confidence", "0.5"], "--kind"),
        (["itemsets", good, "--basket", "city"], "--item"),
        (["itemsets", write("a b c d e f\n", "b.dat"), "--budget", "7"], "level 2"),
    ]:
        assert words in cli(*arguments).complaint


def test_skipped_rows_are_reported(cli, write):
    outcome = cli("profile", write("a,b\n1,2\n3\n4,5\n6\n7,8\n"), "--skip-bad-rows", "--json")
    assert (outcome.json["rows"], outcome.json["skipped_rows"]) == (3, 2)
    assert "skipped 2 bad rows, the first at" in outcome.err and "line 3" in outcome.err


@pytest.mark.lengthy
def test_a_terminal_gets_progress_and_one_line_even_from_two_processes(write):
    reader, terminal = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "beam_sketches.cli.main",
        "profile",
        write("a,b\n1,2\n3\n4,5\n"),
    ]
    done = subprocess.run([*command, *TWO_PROCESSES], stderr=terminal, stdout=subprocess.PIPE)
    progress, _, rest = os.read(reader, 10**5).decode().rpartition("\x1b[K")
    for handle in reader, terminal:
        os.close(handle)
    assert (done.returncode, done.stdout) == (1, b"") and "\n" not in progress
    assert "\r" in progress and rest.count("\n") == 1 and "line 3" in rest


def test_a_released_profile_merges_and_shows_nothing_for_what_it_lacks(cli, write, tmp_path):
    old = write(base64.b64decode(Path(__file__).with_name("profile_v1.txt").read_text()), "old")
    new = tmp_path / "new"
    assert cli("profile", write("fare,city,tip\n9,Bern,2\n"), "--save", new).status == 0
    assert cli("merge", old, new, "--output", new).status == 0
    found = cli("show", new, "--json").json
    facts = {n: sorted({"mean", "min"} & set(c)) for n, c in found["columns"].items()}
    assert found["rows"] == 5 and facts == {"city": [], "fare": [], "day": [], "tip": ["mean"]}


@pytest.mark.parametrize(
    "name, keys", [("v1_by", ["a", "b", None]), ("v2", [["a", 1], ["b", 2], [None, 3]])]
)
def test_golden_profiles_with_groups(cli, write, name, keys):
    """Never regenerate these. c9dfc1d wrote version 1."""
    stored = base64.b64decode(Path(__file__).with_name(f"profile_{name}.txt").read_text())
    groups = cli("show", write(stored, "stored"), "--json").json["groups"]
    assert [group["key"] for group in groups] == keys
    first = groups[0]["columns"]
    assert first["x"]["quantiles"]["1"] == 2.5
    assert (first["x"].get("mean"), first["s"].get("max")) == (
        (2, "q") if name == "v2" else (None, None)
    )
