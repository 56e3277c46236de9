"""Running a command's pipeline, and bringing its few results home."""

import argparse
import logging
import os
import pickle
import re
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TextIO

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options import pipeline_options as beam_options

from beam_sketches.io.options import InputError, PipelineError

# DirectRunner would first try to download Prism.
IN_PROCESS = "apache_beam.runners.portability.fn_api_runner.FnApiRunner"


def split_flags(arguments: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Beam's options among the arguments, and the rest, which Beam itself would ignore."""
    parser = beam_options._BeamArgumentParser(
        prog="beam-sketches", add_help=False, allow_abbrev=False, conflict_handler="resolve"
    )
    for options in beam_options.PipelineOptions.__subclasses__():
        if options.__module__ == beam_options.__name__:
            options._add_argparse_args(parser)
    parser.usage = argparse.SUPPRESS
    given, rest = parser.parse_known_args(arguments)
    defaults = vars(parser.parse_args([]))
    return {name: value for name, value in vars(given).items() if value != defaults[name]}, rest


class Mailbox(NamedTuple):
    """A folder that the launcher and the workers can all reach."""

    folder: str

    def post(self, topic: str, values: list) -> None:
        # Under another name until it is whole, in case this worker dies.
        draft, path = (
            FileSystems.join(self.folder, f"{t}-{uuid.uuid4()}") for t in ("draft", topic)
        )
        with FileSystems.create(draft) as stream:
            stream.write(pickle.dumps(values))
        FileSystems.rename([draft], [path])

    def tell(self, said: list) -> None:
        """Says that a part has been read, and what there was to say about it."""
        self.post("done", said)

    def paths(self, topic: str) -> list[str]:
        pattern = FileSystems.join(self.folder, f"{topic}-*")
        return [each.path for each in FileSystems.match([pattern])[0].metadata_list]

    def collect(self, topic: str) -> list:
        """What was posted; a bundle that was retried may have posted twice."""
        values = []
        for path in self.paths(topic):
            with FileSystems.open(path) as stream:
                values += pickle.loads(stream.read())
        return values


class Post(beam.DoFn):
    def __init__(self, mailbox: Mailbox, topic: str) -> None:
        self._mailbox, self._topic = mailbox, topic

    def start_bundle(self) -> None:
        self._values: list = []

    def process(self, element: Any) -> None:
        self._values.append(element)

    def finish_bundle(self) -> None:
        if self._values:
            self._mailbox.post(self._topic, self._values)


@contextmanager
def open_mailbox(flags: dict[str, Any]) -> Iterator[Mailbox]:
    shared = flags.get("temp_location")
    if not shared:
        with tempfile.TemporaryDirectory(prefix="beam-sketches-") as folder:
            yield Mailbox(folder)
        return
    folder = FileSystems.join(shared, f"beam-sketches-{uuid.uuid4()}", "")
    try:
        FileSystems.mkdirs(folder)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot use --temp_location {shared}: {error}") from None
    try:
        yield Mailbox(folder)
    finally:
        FileSystems.delete([folder])


def run(
    build: Callable[[beam.Pipeline], object],
    flags: dict[str, Any],
    mailbox: Mailbox,
    parts: int = 0,
) -> None:
    """Workers post to "done" once for each of `parts`, for the progress line."""
    flags = {"runner": IN_PROCESS, **flags}
    local = flags["runner"] == IN_PROCESS
    if not local:
        logging.disable(logging.NOTSET)  # a cluster's messages are worth seeing
    try:
        with (
            _quieted(local) as terminal,
            _progress(mailbox, parts, terminal),
            beam.Pipeline(options=beam_options.PipelineOptions([], **flags)) as pipeline,
        ):
            build(pipeline)
            _ = (
                pipeline
                | "Proof" >> beam.Impulse()
                | "PostProof" >> beam.ParDo(Post(mailbox, "proof"))
            )
    except Exception as error:
        raise _explained(error) from error
    if not mailbox.paths("proof"):
        raise PipelineError("no result came back: give --temp_location a folder workers can reach")


def _explained(error: Exception) -> Exception:
    """Runners pass a worker's exception back as the text of its traceback."""
    text = f"{type(error).__name__}: {error}"
    found = re.findall(r"(?:InputError|BudgetError): (.*)", text)
    line = found[-1] if found else text.strip().splitlines()[-1]
    line = line.partition(" [while running ")[0]
    return InputError(line) if found else PipelineError(f"the pipeline failed: {line}")


@contextmanager
def _quieted(wanted: bool) -> Iterator[TextIO | None]:
    """Worker processes log to the standard error they inherit, and no option stops them.

    Gives the real standard error if it is a terminal.
    """
    if not wanted:
        yield None
        return
    with os.fdopen(os.dup(2), "w") as real, open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 2)
        try:
            yield real if real.isatty() else None
        finally:
            os.dup2(real.fileno(), 2)


@contextmanager
def _progress(mailbox: Mailbox, parts: int, terminal: TextIO | None) -> Iterator[None]:
    over, start = threading.Event(), time.monotonic()

    def show() -> None:
        while not over.wait(1):
            done = len(mailbox.paths("done"))
            state = f"read {done} of {parts} parts" if 1 < parts > done else "working"
            line = f"{state}, {time.monotonic() - start:.0f} s"
            print(f"\r{line}\x1b[K", end="", file=terminal, flush=True)
        print("\r\x1b[K", end="", file=terminal, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    if terminal:
        thread.start()
    try:
        yield
    finally:
        over.set()
        if terminal:
            thread.join()
