"""How many single items may wait in a list before they are sketched together.

Beam holds 100,000 accumulators at once, so only a few in a process may have a long list.
"""

import weakref

from beam_sketches.kernels.waiting import MAX_RAW_ITEMS as MAX_RAW_ITEMS

MAX_WAITING_ITEMS = 8192  # by then the cost of a batch is spread thin
_MAX_LONG_LISTS = 128  # so about a million items wait in a process

_owners: "weakref.WeakValueDictionary[int, object]" = weakref.WeakValueDictionary()


def may_grow(owner: object, length: int) -> bool:
    """Ask every MAX_RAW_ITEMS items. If the answer is no, empty the list and call `release`."""
    if length == MAX_RAW_ITEMS and len(_owners) < _MAX_LONG_LISTS:
        _owners[id(owner)] = owner
    return length < MAX_WAITING_ITEMS and id(owner) in _owners


def release(owner: object) -> None:
    if id(owner) in _owners:
        del _owners[id(owner)]
