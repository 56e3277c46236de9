"""How many single items may wait in a list before they are sketched together.

Beam holds 100,000 accumulators at once, so only a few in a process may have a long list.
"""

import weakref

from beam_sketches.kernels.waiting import FEW as FEW

MANY = 8192
_MOST_LONG_LISTS = 128

_owners: "weakref.WeakValueDictionary[int, object]" = weakref.WeakValueDictionary()


def may_grow(owner: object, length: int) -> bool:
    """Ask every FEW items. If the answer is no, empty the list and call `release`."""
    if length == FEW and len(_owners) < _MOST_LONG_LISTS:
        _owners[id(owner)] = owner
    return length < MANY and id(owner) in _owners


def release(owner: object) -> None:
    if id(owner) in _owners:
        del _owners[id(owner)]
