cdef enum:
    LARGEST_FIRST_MASK = 32767  # a table of 128 kB, which stays in the cache
    PREFETCH_ROWS = 16  # about as far ahead as a load from memory takes


def number_hashes(hashes):
    cdef View view = view_of(hashes, 8)
    cdef Py_ssize_t i, count = len(hashes)
    require(view.size == 2 * count and count < 2**30, "hashes must be n < 2**30 pairs")
    numbers_array, firsts_array = empty(count, INT32), empty(count, INT64)
    cdef View numbers_view = view_of(numbers_array, 4), firsts_view = view_of(firsts_array, 8)
    cdef const uint64_t* pairs = <uint64_t*>view.at
    cdef int32_t* numbers = <int32_t*>numbers_view.at
    cdef int64_t* firsts = <int64_t*>firsts_view.at
    # Sized by the distinct hashes, not the rows, so that it mostly stays in the cache.
    cdef uint64_t slot, mask = 63
    while mask < <uint64_t>min(4 * count, LARGEST_FIRST_MASK):
        mask = 2 * mask + 1
    cdef View table = view_of(zeros(mask + 1, INT32), 4)
    cdef int32_t* slots = <int32_t*>table.at  # a first row, plus one
    cdef Py_ssize_t row, found = 0
    with nogil:
        for i in range(count):
            if i + PREFETCH_ROWS < count:
                prefetch(slots + (pairs[2 * (i + PREFETCH_ROWS)] & mask))
            slot = pairs[2 * i] & mask
            while True:
                row = slots[slot] - 1
                if row < 0 or memcmp(pairs + 2 * row, pairs + 2 * i, 16) == 0:
                    break
                slot = (slot + 1) & mask
            if row >= 0:
                numbers[i] = numbers[row]
                continue
            slots[slot], firsts[found], numbers[i] = i + 1, i, found
            found += 1
            if 2 * <uint64_t>found > mask:
                mask = 4 * mask + 3
                while 4 * found > 3 * i and mask < <uint64_t>(3 * count):  # nearly all are new
                    mask = 2 * mask + 1
                with gil:
                    table = view_of(zeros(mask + 1, INT32), 4)
                    slots = <int32_t*>table.at
                for row in range(found):
                    slot = pairs[2 * firsts[row]] & mask
                    while slots[slot]:
                        slot = (slot + 1) & mask
                    slots[slot] = firsts[row] + 1
    return numbers_array, firsts_array[:found]


def group_order(codes, Py_ssize_t groups):
    require(groups >= 0, "groups must not be negative")
    counts, order = zeros(groups, INT64), empty(len(codes), INT64)
    count_codes(codes, counts)
    cursors = counts.cumsum() - counts
    scatter_words(codes, np.arange(len(codes), dtype=INT64), cursors, order)
    return order, cursors


def fewest_entries(const int64_t[::1] reach, const int64_t[::1] cost):
    cdef int64_t start, at = 0, count = 1, last = reach.shape[0] - 1
    require(cost.shape[0] == last + 1, "there must be a cost for each place")
    result = np.zeros(last + 2, np.int64)
    cdef int64_t[::1] visited = result
    while at < last:
        start, at = at, at + 1
        while at < last and cost[at + 1] <= reach[start]:
            at += 1
        visited[count] = at
        count += 1
    return result[:count]
