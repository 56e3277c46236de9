"""A remote file system, `counted://`, that lives in memory and counts what is asked of it."""

import io
from typing import ClassVar

from apache_beam.io.filesystem import BeamIOError, CompressionTypes, FileMetadata, FileSystem
from apache_beam.options.pipeline_options import HadoopFileSystemOptions

BUFFER_BYTES = 16 << 20  # as in Beam's streams for GCS and S3


class Counted(FileSystem):
    files: ClassVar[dict[str, bytes]] = {}
    opened: ClassVar[list[str]] = []
    fetched = 0
    has_folders = False  # as HDFS has, and a bucket has not
    needs_host = False  # as HDFS needs --hdfs_host

    @classmethod
    def reset(cls, files=()):
        cls.files, cls.opened, cls.fetched = dict(files), [], 0
        cls.needs_host = cls.has_folders = False

    def __init__(self, pipeline_options):
        if self.needs_host and not (
            pipeline_options and pipeline_options.view_as(HadoopFileSystemOptions).hdfs_host
        ):
            raise ValueError("hdfs_host is not set")

    @classmethod
    def scheme(cls):
        return "counted"

    def join(self, base, *names):
        return "/".join([base.rstrip("/"), *names])

    def split(self, path):
        return path.rpartition("/")[::2]

    def mkdirs(self, path):
        pass

    def has_dirs(self):
        return self.has_folders

    def _list(self, prefix):
        if not self.has_folders:
            return [self.metadata(path) for path in list(self.files) if path.startswith(prefix)]
        if prefix in self.files:
            raise BeamIOError(f"{prefix} is not a directory")
        start = prefix.rstrip("/") + "/"
        inside = (path.removeprefix(start) for path in self.files if path.startswith(start))
        return [self.metadata(start + name) for name in {path.split("/")[0] for path in inside}]

    def create(self, path, mime_type=None, compression_type=CompressionTypes.AUTO):
        return _Upload(path)

    def open(self, path, mime_type=None, compression_type=CompressionTypes.AUTO):
        if path not in self.files:
            raise FileNotFoundError(path)
        self.opened.append(path)
        return io.BufferedReader(_Download(self.files[path]), BUFFER_BYTES)

    def copy(self, sources, targets):
        self.files.update(zip(targets, map(self.files.get, sources), strict=True))

    def rename(self, sources, targets):
        self.files.update(zip(targets, map(self.files.pop, sources), strict=True))

    def exists(self, path):
        is_folder = self.has_folders and any(each.startswith(path + "/") for each in self.files)
        return path in self.files or is_folder

    def size(self, path):
        return len(self.files.get(path, b""))

    def last_updated(self, path):
        return 0.0

    def checksum(self, path):
        return str(hash(self.files[path]))

    def metadata(self, path):
        return FileMetadata(path, self.size(path))

    def delete(self, paths):
        for path in [each for each in self.files if each.startswith(tuple(paths))]:
            del self.files[path]


class _Upload(io.BytesIO):
    def __init__(self, path):
        super().__init__()
        self._path = path

    def close(self):
        if not self.closed:
            Counted.files[self._path] = self.getvalue()
        super().close()


class _Download(io.RawIOBase):
    def __init__(self, data):
        self._data = io.BytesIO(data)

    def readable(self):
        return True

    def seekable(self):
        return True

    def seek(self, offset, whence=0):
        return self._data.seek(offset, whence)

    def readinto(self, buffer):
        count = self._data.readinto(buffer)
        Counted.fetched += count
        return count
