"""The one step that is not over an array: a CombineFn's `add_input`, run for every element.

In Python it alone adds a quarter to what Beam spends on an element.
"""

from typing import Any

FEW = 32  # items that are cheaper to hold and shuffle as they are than as a sketch


def add_waiting(self: Any, accumulator: Any, element: Any) -> Any:
    """Appends to `accumulator.items`, and calls `self._crowded` after every FEW."""
    accumulator.items.append(element)
    return accumulator if len(accumulator.items) % FEW else self._crowded(accumulator)
