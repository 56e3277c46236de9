"""What stored pickles name, and so what must stay where a pickle can find it.

Users and running jobs keep pickles for good. These names have moved, so a stand-in for each old
module leads to the new place. The others that pickles rely on have stayed, and say so where they
are defined:

- `beam_sketches.from_bytes`, `Reservoir`, `HeavyHitter`, `Itemset` and `Rule`;
- `combiners.Accumulator`, `combiners._AnyUnion` and the CombineFns;
- `engine.schemas.make_row`, `sketches.base.as_subclass`, and `from_nanos` and `time_from_nanos` in
  `values.times`;
- the attributes of those classes and of `FilterPart`.

tests/test_stored_state.py opens a released pickle of each.
"""

import importlib
import sys
from types import ModuleType

# Old module: (its new name, {old name: new name})
MOVED = {
    "beam_sketches.sketches.items": ("beam_sketches.values.times", {"from_nanos": "from_nanos"}),
    "beam_sketches.transforms.filter_parts": (
        "beam_sketches.engine.filter_parts",
        {"_Part": "FilterPart", "_Shape": "FilterShape"},
    ),
}


class _MovedModule(ModuleType):
    def __getattr__(self, name: str) -> object:
        module, names = MOVED[self.__name__]
        if name not in names:
            raise AttributeError(name)
        return getattr(importlib.import_module(module), names[name])


def install() -> None:
    sys.modules.update({name: _MovedModule(name) for name in MOVED})
