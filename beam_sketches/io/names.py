"""Column names."""

import re
from collections.abc import Iterable

UNNAMED = re.compile(r"unnamed_\d+")


def name_key(name: str) -> str:
    """Names that differ only in case, spaces and underscores are one column."""
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def distinct_names(names: Iterable[str]) -> list[str]:
    found: dict[str, str] = {}
    for name in names:
        unique, count = name, 1
        while name_key(unique) in found:
            count += 1
            unique = f"{name}_{count}"
        found[name_key(unique)] = unique
    return list(found.values())
