"""Column names."""

import re
from collections.abc import Iterable


def is_phantom(name: str, names: Iterable[str]) -> bool:
    """Is an empty column only a delimiter that ends each row, or a null JSON object?"""
    return bool(re.fullmatch(r"unnamed_\d+", name)) or any(n.startswith(name + ".") for n in names)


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
