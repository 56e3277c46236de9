"""What surrounds everything we store: a mark, a version, a kind and a checksum."""

import zlib

from beam_sketches.codec.wire import Reader, Writer, damaged, require
from beam_sketches.kernels.stored import CHECKSUM_BYTES, SEALED

MAGIC = b"BSKT"
VERSION = 2  # for profiles and real weights; all else is still written as version 1
_HEADER_BYTES = len(MAGIC) + 2  # then the version and the kind


def begin(kind: int, version: int = 1) -> Writer:
    out = Writer()
    out.data += MAGIC + bytes([version, kind])
    return out


def seal(out: Writer) -> bytes:
    out.data += zlib.crc32(out.data).to_bytes(CHECKSUM_BYTES, "little")
    return bytes(out.data)


def version_of(data: bytes) -> int:
    return data[len(MAGIC)]


def unseal(data: bytes) -> tuple[int, Reader]:
    """Checks the envelope; gives the kind and a reader of the body."""
    mark = data[: len(MAGIC)]
    if len(data) < _HEADER_BYTES + CHECKSUM_BYTES or mark != MAGIC:
        require(MAGIC.startswith(mark), "it does not start as a beam_sketches sketch does")
        raise damaged("it is cut short")
    version, kind = data[len(MAGIC) : _HEADER_BYTES]
    if not 1 <= version <= VERSION:
        raise damaged(f"its format is version {version} and this release reads up to {VERSION}")
    if zlib.crc32(data) != SEALED:
        raise damaged("its checksum is wrong, so it was cut short or altered")
    return kind, Reader(memoryview(data)[_HEADER_BYTES:-CHECKSUM_BYTES])
