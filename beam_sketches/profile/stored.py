"""The result of profiling, and its stored form."""

from dataclasses import dataclass

from beam_sketches.codec import envelope, wire
from beam_sketches.codec.item_bytes import read_items, write_items
from beam_sketches.codec.kinds import Kind
from beam_sketches.io.names import name_key
from beam_sketches.io.options import InputError
from beam_sketches.profile.summary import Profile

MAX_GROUPS = 10_000  # the launcher holds them all, at about 100 kB a column each


@dataclass
class ProfileSet:
    by: str | None
    names: list[str]  # the columns to show, in order
    groups: dict[str | None, Profile]  # by the text of their key; one, under None, without `by`
    skipped: int = 0

    def __post_init__(self) -> None:
        first = {name_key(name): name for name in reversed(self.names)}
        self.names = [name for name in dict.fromkeys(self.names) if first[name_key(name)] == name]
        if len(self.groups) > MAX_GROUPS:
            raise InputError(f"--by {self.by} makes more groups than the limit, {MAX_GROUPS:,}")

    def merged(self, other: "ProfileSet") -> "ProfileSet":
        if name_key(self.by or "") != name_key(other.by or ""):
            sides = (f"by {by!r}" if by else "with no --by" for by in (self.by, other.by))
            raise InputError("cannot merge a profile {} and one {}".format(*sides))
        groups = dict(self.groups)
        for key, profile in other.groups.items():
            groups[key] = groups[key].copy() if key in groups else Profile()
            groups[key].merge(profile)
        return ProfileSet(self.by, self.names + other.names, groups, self.skipped + other.skipped)

    def to_bytes(self) -> bytes:
        out = envelope.begin(Kind.PROFILE)
        write_items(out, [self.by, *self.names])
        out.uint(self.skipped)
        keys = sorted(self.groups, key=lambda key: (key is None, key))
        write_items(out, keys)
        for key in keys:
            self.groups[key].write(out)
        return envelope.seal(out)

    @classmethod
    def from_bytes(cls, data: bytes) -> "ProfileSet":
        kind, reader = envelope.unseal(data)
        wire.require(kind == Kind.PROFILE, "it is one sketch, not a profile")
        by, *names = read_items(reader)
        skipped, keys = reader.uint(), read_items(reader)
        words = [*names, *(word for word in [by, *keys] if word is not None)]
        wire.require(all(type(word) is str for word in words), "a name is not text")
        return cls(by, names, {key: Profile().read(reader) for key in keys}, skipped)
