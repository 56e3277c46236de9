"""Bringing a pipeline's few results home through a folder."""

import pickle
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems

from beam_sketches.io.options import InputError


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

    def tell(self, remarks: list) -> None:
        """Says that a part has been read, and what there was to say about it."""
        self.post("done", remarks)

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
