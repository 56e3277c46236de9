"""The one step that is not over an array: a CombineFn's `add_input`, run for every element.

In Python it alone adds a quarter to what Beam spends on an element.
"""

from typing import Any

MAX_RAW_ITEMS = 32  # items that are cheaper to hold and shuffle as they are than as a sketch


def add_waiting(self: Any, accumulator: Any, element: Any) -> Any:
    """Appends to `accumulator.items`, and tells the CombineFn after every MAX_RAW_ITEMS."""
    accumulator.items.append(element)
    return (
        accumulator if len(accumulator.items) % MAX_RAW_ITEMS else self.sketch_if_due(accumulator)
    )
