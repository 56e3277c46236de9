"""The command's own files. A write happens whole or not at all."""

import os
import shutil
import uuid
from pathlib import Path

from beam_sketches.io.options import InputError
from beam_sketches.profile.stored import ProfileSet


def _is_remote(path: str) -> bool:
    return "://" in path  # only those need Beam, which takes seconds to import


def load(path: str) -> ProfileSet:
    try:
        if not _is_remote(path):
            return ProfileSet.from_bytes(Path(path).read_bytes())
        from apache_beam.io.filesystems import FileSystems

        with FileSystems.open(path, compression_type="uncompressed") as stream:
            return ProfileSet.from_bytes(stream.read())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, TypeError, ArithmeticError) as error:
        raise InputError(f"{path} is not a profile from `profile --save`: {error}") from None


def check_targets(targets: list[str | None], inputs: list[str]) -> None:
    """Before the work starts, so that a long run cannot end with nowhere to go."""
    taken = {Path(path).resolve() for path in inputs}
    for target in filter(None, targets):
        if _is_remote(target):
            continue
        path = Path(target).resolve()
        if path in taken:
            raise InputError(f"cannot write {target}: this command already uses that file")
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {target}: it is not an ordinary file")
        if not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
            raise InputError(f"cannot write {target}: {path.parent} is not a writable folder")
        taken.add(path)


def save(target: str, data: bytes) -> None:
    try:
        (_save_remote if _is_remote(target) else _save_local)(target, data)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {target}: {getattr(error, 'strerror', error)}") from None


def _save_local(target: str, data: bytes) -> None:
    path = Path(target).resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("xb") as stream:
            if path.exists():
                shutil.copymode(path, draft)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _save_remote(target: str, data: bytes) -> None:
    from apache_beam.io.filesystems import FileSystems

    draft = f"{target}.{uuid.uuid4().hex}.draft"
    with FileSystems.create(draft) as stream:
        stream.write(data)
    FileSystems.rename([draft], [target])
