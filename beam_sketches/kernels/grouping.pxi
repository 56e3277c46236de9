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
    for i in range(count):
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
            table = view_of(zeros(mask + 1, INT32), 4)
            slots = <int32_t*>table.at
            for row in range(found):
                slot = pairs[2 * firsts[row]] & mask
                while slots[slot]:
                    slot = (slot + 1) & mask
                slots[slot] = firsts[row] + 1
    return numbers_array, firsts_array[:found]


def number_small(const offset_t[::1] values, int64_t low, Py_ssize_t span):
    cdef Py_ssize_t i, count = values.shape[0]
    require(count < 2**30, "there must be fewer than 2**30 values")
    numbers_array, firsts_array = np.empty(count, np.int32), np.empty(span, np.int64)
    cdef View numbered = view_of(numbers_array, 4), found_at = view_of(firsts_array, 8)
    cdef View table = view_of(zeros(span, INT32), 4)
    cdef const offset_t* given = &values[0]
    cdef int32_t* numbers = <int32_t*>numbered.at
    cdef int32_t* slots = <int32_t*>table.at
    cdef uint64_t slot
    cdef int32_t number, found = 0
    for i in range(count):
        slot = <uint64_t><int64_t>given[i] - <uint64_t>low
        if slot >= <uint64_t>span:
            raise ValueError("a value is outside its range")
        number = slots[slot]
        if not number:
            (<int64_t*>found_at.at)[found] = i
            found += 1
            slots[slot] = number = found
        numbers[i] = number - 1
    return numbers_array, firsts_array[:found]


def group_order(const int32_t[::1] codes, Py_ssize_t groups, words=None):
    require(groups >= 0, "groups must not be negative")
    cdef Py_ssize_t i, count = codes.shape[0]
    cdef int64_t size, place, total = 0
    require(words is None or words.dtype.kind in "iuf", "words are numbers")
    cdef View given = None if words is None else view_of(words, 8)
    require(given is None or given.size == count, "there must be a word for each code")
    order_array = empty(count, INT64 if words is None else words.dtype)
    ends_array = zeros(groups, INT64)
    cdef View order_view = view_of(order_array, 8), ends_view = view_of(ends_array, 8)
    cdef int64_t* order = <int64_t*>order_view.at
    cdef int64_t* ends = <int64_t*>ends_view.at
    cdef const int64_t* source = NULL if given is None else <int64_t*>given.at
    cdef const int32_t* code = &codes[0]
    for i in range(count):
        if not 0 <= code[i] < groups:
            raise ValueError("a code is outside the groups")
        ends[code[i]] += 1
    for i in range(groups):
        size = ends[i]
        ends[i] = total
        total += size
    for i in range(count):
        if i + PREFETCH_ROWS < count:  # with many groups, nearly every store would wait for memory
            prefetch(order + ends[code[i + PREFETCH_ROWS]])
        place = ends[code[i]]
        order[place], ends[code[i]] = source[i] if source else i, place + 1
    return order_array, ends_array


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
