from beam_sketches.kernels import waiting

cdef size_t FEW = waiting.FEW


@cython.binding(True)
def add_waiting(self, accumulator, element):
    cdef list items = accumulator.items
    items.append(element)
    return accumulator if <size_t>len(items) % FEW else self._crowded(accumulator)
