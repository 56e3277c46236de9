"""WriteTables when file operations fail, steps are retried, and jobs overlap."""

import os
from contextlib import contextmanager, suppress
from itertools import count

import duckdb
import pyarrow.dataset as ds
import pytest
from apache_beam.io.aws.clients.s3 import boto3_client, messages
from apache_beam.io.localfilesystem import LocalFileSystem

import beam_sketches as bs
from beam_sketches.io.writing import swaps
from tests.io.writing import Job, all_files, in_order, stored_rows, write
from tests.running import through
from tests.s3 import s3  # noqa: F401

OLD = [{"d": 1, "n": 1}, {"d": 2, "n": 2}, {"d": 10, "n": 3}]
NEW = [{"d": 1, "n": 4}, {"d": 2, "n": 5}]
# What the folder holds before, and after NEW is written.
CASES = {
    "replace": (OLD, NEW + OLD[2:]),
    "append": (OLD, OLD + NEW),
    "error": (OLD[2:], NEW + OLD[2:]),
}
ON_DISK = [
    *((LocalFileSystem, name) for name in ("create", "open", "mkdirs", "match")),
    (os, "rename"),
    (os, "remove"),
]
ON_S3 = [
    (boto3_client.Client, name)
    for name in (
        *("list", "get_object_metadata", "copy", "delete_batch"),
        *("create_multipart_upload", "upload_part", "complete_multipart_upload"),
    )
]


@contextmanager
def failing(operations, number, *, for_good=True):
    """Fails the operation of that number, and `for_good` all later ones, as if the worker had died.
    Gives a list of those that were failed."""
    numbers, failed = count(), []

    def spoiled(real):
        def call(*args, **options):
            if next(numbers) == number or (failed and for_good):
                failed.append(real)
                is_s3 = operations is ON_S3
                raise messages.S3ClientError("injected", 403) if is_s3 else OSError("injected")
            return real(*args, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in operations:
            patch.setattr(owner, name, spoiled(getattr(owner, name)))
        yield failed


def sweep(root, operations, existing, for_good, recovery, flags=()):
    before, after = map(in_order, CASES[existing])
    seen = []
    for number in count():
        folder = f"{root}/{number}"
        write(before, folder, ["d"], flags=flags)
        job, staged, has_succeeded = Job(folder, ["d"], existing, flags=flags), None, False
        with (
            failing(operations, number, for_good=for_good) as failed,
            suppress(OSError, bs.InputError, messages.S3ClientError),
        ):
            staged = job.stage(NEW)
            has_succeeded = bool(job.commit(staged))
        rows = stored_rows(folder)
        seen.append(rows)
        assert rows == after or (rows == before and not has_succeeded), number
        if operations is ON_DISK:
            assert stored_rows(f"{folder}/d=1*/*") == [row for row in rows if row["d"] != 2]
        if not failed:
            break
        if recovery == "retry":
            job.commit(staged or job.stage(NEW))
        elif recovery == "recompute":
            job.run(NEW)
        elif existing == "replace" or rows == before:
            write(NEW, folder, ["d"], existing, flags=flags)
        else:  # only a death can hide from the user that the rows were added
            assert has_succeeded or for_good, number
            continue
        assert stored_rows(folder) == after, number
        assert len(all_files(folder)) == len(after), number  # so other readers agree
    assert seen.count(before) > 5 and seen.count(after) > 1


@pytest.mark.lengthy
def test_a_replace_on_disk_dies_at_every_operation(tmp_path):
    sweep(tmp_path, ON_DISK, "replace", True, "rerun")


@pytest.mark.slow
@pytest.mark.parametrize(
    "existing, for_good, recovery",
    [
        ("replace", False, "retry"),
        ("replace", True, "recompute"),
        ("append", False, "rerun"),
        ("append", True, "retry"),
        ("append", True, "recompute"),
        ("error", True, "rerun"),
        ("error", True, "retry"),
    ],
)
def test_every_operation_fails_on_disk(existing, for_good, recovery, tmp_path):
    sweep(tmp_path, ON_DISK, existing, for_good, recovery)


@pytest.mark.slow
@pytest.mark.parametrize("case", [("replace", True, "rerun"), ("append", False, "rerun")])
def test_every_request_fails_on_s3(case, s3):  # noqa: F811
    sweep(s3.url, ON_S3, *case, s3.flags)


@pytest.mark.slow
def test_a_pipeline_replaces_a_partition_on_s3(s3):  # noqa: F811
    write(OLD, f"{s3.url}/t", ["d"], flags=s3.flags)
    write(OLD, f"{s3.url}/t2", ["d"], flags=s3.flags)
    through(NEW, bs.WriteTables(f"{s3.url}/t/", ["d"], "replace"), s3.flags)
    assert stored_rows(f"{s3.url}/t") == in_order(NEW + OLD[2:])
    assert len(all_files(s3.url)) == 6


def cut_short(job, staged):
    """The commit dies with one of its files moved in."""
    with failing([(os, "rename")], 2), pytest.raises(OSError, match="injected"):
        job.commit(staged)


def test_staged_files_are_out_of_sight_and_a_lost_bundles_are_dropped(tmp_path):
    write(OLD, tmp_path, ["d"])
    job = Job(tmp_path, ["d"], "append")
    job.stage(NEW)
    assert stored_rows(tmp_path) == stored_rows(f"{tmp_path}/**") == in_order(OLD)
    assert duckdb.sql(f"select count(*) from '{tmp_path}/**/*.parquet'").fetchall() == [(3,)]
    assert ds.dataset(tmp_path).count_rows() == 3
    job.run(NEW)
    assert stored_rows(tmp_path) == in_order(OLD + NEW) and len(all_files(tmp_path)) == 5


@pytest.mark.parametrize("existing", CASES)
def test_a_retry_doubles_nothing_though_some_files_are_staged_anew(existing, tmp_path):
    before, after = CASES[existing]
    write(before, tmp_path, ["d"])
    job = Job(tmp_path, ["d"], existing)
    first = job.stage(NEW[:1])
    cut_short(job, first + job.stage(NEW[1:]))
    assert stored_rows(tmp_path) == in_order(before)
    for _ in range(2):
        staged = first + job.stage(NEW[1:])
        assert job.commit(staged) == job.commit(staged)
        assert stored_rows(tmp_path) == in_order(after) and len(all_files(tmp_path)) == len(after)


def test_each_run_of_a_template_appends(tmp_path):
    job = Job(tmp_path / "t", ["d"], "append", flags=[f"--template_location={tmp_path}/graph"])
    job.run(OLD), job.run(NEW)
    assert stored_rows(tmp_path / "t") == in_order(OLD + NEW)


def test_a_job_on_other_partitions_is_left_to_finish(tmp_path):
    job = Job(tmp_path, ["d"])
    staged = job.stage(NEW)
    cut_short(job, staged)
    with pytest.raises(bs.InputError, match="has not finished"):
        stored_rows(tmp_path)
    write(OLD[2:], tmp_path, ["d"], "replace")
    job.commit(staged)
    assert stored_rows(tmp_path) == in_order(NEW + OLD[2:])


def test_a_job_that_is_overtaken_in_its_swap_says_so(tmp_path, monkeypatch):
    turned = swaps.Swap.turned

    def overtaken(swap, state):
        monkeypatch.undo()
        write(OLD, tmp_path, ["d"], "append")
        return turned(swap, state)

    monkeypatch.setattr(swaps.Swap, "turned", overtaken)
    with pytest.raises(OSError, match="another job"):
        write(NEW, tmp_path, ["d"], "append")
    assert stored_rows(tmp_path) == in_order(OLD) and len(all_files(tmp_path)) == 3


def test_work_abandoned_long_ago_is_cleared(tmp_path):
    job = Job(tmp_path, ["d"])
    cut_short(job, job.stage(NEW))
    for name in all_files(tmp_path):
        os.utime(tmp_path / name, (1e9, 1e9))
    write(OLD[2:], tmp_path, ["d"])
    assert stored_rows(tmp_path) == OLD[2:] and len(all_files(tmp_path)) == 1


def test_a_swap_that_ends_during_a_listing_is_read_whole(tmp_path, monkeypatch):
    write(OLD, tmp_path, ["d"])
    job = Job(tmp_path, ["d"], "append")
    staged = job.stage(NEW)
    cut_short(job, staged)

    def after_the_swap(folder):
        monkeypatch.undo()
        job.commit(staged)
        return swaps.unfinished(folder)

    monkeypatch.setattr(swaps, "unfinished", after_the_swap)
    assert stored_rows(tmp_path) == in_order(OLD + NEW)


def test_a_streams_retry_doubles_nothing_and_spares_other_windows(tmp_path):
    job = Job(tmp_path, ["d"], "append", flags=["--streaming"])
    first, second = job.stage(OLD), job.stage(NEW)
    cut_short(job, first)
    job.commit(first), job.commit(first)
    write([{"d": 1, "n": 6}], tmp_path, ["d"], "append")
    job.commit(first + second)
    assert stored_rows(tmp_path) == in_order([*OLD, *NEW, {"d": 1, "n": 6}])
    assert len(all_files(tmp_path)) == 6
