def number_hashes(const uint64_t[:, ::1] hashes):
    require(hashes.shape[1] == 2 and hashes.shape[0] < 2**30, "hashes must be n < 2**30 pairs")
    cdef Py_ssize_t i, count = hashes.shape[0]
    numbers_array, firsts_array = np.empty(count, np.int32), np.empty(count, np.int64)
    cdef int32_t[::1] numbers = numbers_array
    cdef int64_t[::1] firsts = firsts_array
    # Sized by the distinct hashes, not the rows, so that it mostly stays in the cache.
    cdef uint64_t slot, mask = 63
    while mask < <uint64_t>min(2 * count, 32767):
        mask = 2 * mask + 1
    cdef int32_t[::1] slots = np.zeros(mask + 1, np.int32)  # a first row, plus one
    cdef int32_t row, found = 0
    for i in range(count):
        slot = hashes[i, 0] & mask
        while True:
            row = slots[slot] - 1
            if row < 0 or (hashes[row, 0] == hashes[i, 0] and hashes[row, 1] == hashes[i, 1]):
                break
            slot = (slot + 1) & mask
        if row >= 0:
            numbers[i] = numbers[row]
            continue
        slots[slot], firsts[found], numbers[i] = i + 1, i, found
        found += 1
        if 2 * <uint64_t>found > mask:
            mask = 4 * mask + 3
            slots = np.zeros(mask + 1, np.int32)
            for row in range(found):
                slot = hashes[firsts[row], 0] & mask
                while slots[slot]:
                    slot = (slot + 1) & mask
                slots[slot] = firsts[row] + 1
    return numbers_array, firsts_array[:found]


def number_small(const int64_t[::1] values, int64_t low, Py_ssize_t span):
    cdef Py_ssize_t i, count = values.shape[0]
    require(count < 2**30, "there must be fewer than 2**30 values")
    numbers_array, firsts_array = np.empty(count, np.int32), np.empty(span, np.int64)
    cdef int32_t[::1] numbers = numbers_array, slots = np.zeros(span, np.int32)
    cdef int64_t[::1] firsts = firsts_array
    cdef uint64_t slot
    cdef int32_t found = 0
    for i in range(count):
        slot = <uint64_t>values[i] - <uint64_t>low
        if slot >= <uint64_t>span:
            raise ValueError("a value is outside its range")
        if not slots[slot]:
            firsts[found] = i
            found += 1
            slots[slot] = found
        numbers[i] = slots[slot] - 1
    return numbers_array, firsts_array[:found]


def group_order(const int32_t[::1] codes, Py_ssize_t groups):
    require(groups >= 0, "groups must not be negative")
    cdef Py_ssize_t i, count = codes.shape[0]
    cdef int64_t size, total = 0
    order_array, ends_array = np.empty(count, np.int64), np.zeros(groups, np.int64)
    cdef int64_t[::1] order = order_array, ends = ends_array
    for i in range(count):
        if not 0 <= codes[i] < groups:
            raise ValueError("a code is outside the groups")
        ends[codes[i]] += 1
    for i in range(groups):
        size = ends[i]
        ends[i] = total
        total += size
    for i in range(count):
        order[ends[codes[i]]] = i
        ends[codes[i]] += 1
    return order_array, ends_array


def hop_through(const int64_t[::1] furthest):
    cdef int64_t at = 0, count = 1, last = furthest.shape[0] - 1
    result = np.zeros(last + 2, np.int64)
    cdef int64_t[::1] visited = result
    while at < last:
        at = min(last, max(furthest[at], at + 1))
        visited[count] = at
        count += 1
    return result[:count]
