from beam_sketches.kernels import waiting

cdef size_t MAX_RAW_ITEMS = waiting.MAX_RAW_ITEMS


@cython.binding(True)
def add_waiting(self, accumulator, element):
    cdef list items = accumulator.items
    items.append(element)
    return accumulator if <size_t>len(items) % MAX_RAW_ITEMS else self.sketch_if_due(accumulator)
