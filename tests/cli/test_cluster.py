"""The command where workers are elsewhere, and the runner has options of its own."""

import os
from pathlib import Path

import pytest

from beam_sketches.cli import beam_flags, mailbox
from beam_sketches.cli.main import _parse

COMMANDS = ["profile", "itemsets"]


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "command, lost", [("profile", "result-"), ("itemsets", "itemsets-"), ("profile", "list_of_")]
)
def test_results_that_stay_on_a_worker_are_an_error(cli, write, monkeypatch, command, lost):
    post = mailbox.Mailbox.post

    def post_elsewhere(self, topic, values):
        path = post(self, topic, values)
        if Path(path).name.startswith(lost):
            os.remove(path)
        return path

    monkeypatch.setattr(mailbox.Mailbox, "post", post_elsewhere)
    assert "--temp_location" in cli(command, write("a,b\n1,2\n1,3\n"), "--json").complaint


@pytest.mark.parametrize("command", COMMANDS)
def test_a_worker_with_a_folder_of_its_own_is_an_error(cli, write, monkeypatch, command):
    monkeypatch.setattr(mailbox, "_marked", mailbox.Mailbox)
    assert "a worker cannot reach" in cli(command, write("a,b\n1,2\n")).complaint


@pytest.mark.parametrize("own", [["--max_bundle_time_mills=50"], ["--max_bundle_time_mills", "50"]])
def test_a_runners_own_option_passes_through(own):
    given, flags = _parse(["profile", *own, "a.csv", "--runner=FlinkRunner", "--json"])
    assert given.files == ["a.csv"] and given.json
    options = beam_flags.pipeline_options(flags).get_all_options(retain_unknown_options=True)
    assert options["max_bundle_time_mills"] == "50"


@pytest.mark.parametrize("flag", ["--colums=a", "--jsno", "--skip_bad_rows", "--no-such-flag"])
def test_a_mistyped_flag_of_ours_is_an_error_on_any_runner(cli, flag):
    assert flag in cli("profile", "a.csv", flag, "--runner=FlinkRunner").complaint


def test_the_local_runner_has_no_options_of_its_own(cli):
    assert "--max_bundle_time_mills" in cli("profile", "a", "--max_bundle_time_mills=5").complaint
