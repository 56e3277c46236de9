"""What one worker reads of a typed file."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import pyarrow as pa

from beam_sketches.io.files import File
from beam_sketches.io.names import Naming
from beam_sketches.io.text.cells import Chunk
from beam_sketches.io.typed import readers
from beam_sketches.io.typed.cells import from_typed
from beam_sketches.values import columns


@dataclass(frozen=True)
class TypedPart:
    file: File
    run: list[int]  # its row groups or stripes
    header: list[str]
    members: dict[str, str]  # `outer.inner` -> `outer`, for the members of its structs
    naming: Naming = field(default_factory=Naming)
    constants: dict[str, pa.Array] = field(default_factory=dict)  # a value each, from its folders

    def chosen(self) -> dict[str, str]:
        """Name in the file -> name to use. A member is read only if it is asked for."""
        members = self.members if self.naming.only else ()
        return self.naming.chosen([*self.header, *members, *self.constants])

    def tables(self, encoded: Collection[str] = ()) -> Iterator[pa.Table]:
        """Text columns named in `encoded` may keep the file's dictionaries."""
        names = self.chosen()
        stored = [self.members.get(own, own) for own in names if own not in self.constants]
        kept = [own for own, name in names.items() if name in encoded]
        for table in readers.tables(self.file, self.run, list(dict.fromkeys(stored)), kept):
            found = table.select([])
            for own, name in names.items():
                if own in self.constants:
                    found = found.append_column(name, pa.repeat(self.constants[own][0], len(table)))
                elif (outer := self.members.get(own)) is not None:
                    found = found.append_column(
                        name, columns.members(outer, table[outer].chunk(0))[own]
                    )
                else:
                    found = found.append_column(table.field(own).with_name(name), table[own])
            yield found.replace_schema_metadata() if names else found

    def read(self) -> Iterator[Chunk]:
        for table in self.tables(encoded=self.chosen().values()):
            found = {name: from_typed(table[name].chunk(0)) for name in table.column_names}
            yield Chunk(len(table), found)
