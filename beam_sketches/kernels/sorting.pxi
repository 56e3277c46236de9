cdef enum:
    BUCKET_KEYS = 24  # an insertion sort is quicker for so few
    MOST_BUCKET_BITS = 16  # the buckets' counts stay in the cache


cdef bint sort_roughly(uint64_t* keys, uint64_t* spare, Py_ssize_t size) noexcept nogil:
    """Into buckets of equal width that hold few keys each. False if memory runs out."""
    cdef Py_ssize_t i, start = 0
    cdef uint64_t low = keys[0], high = keys[0]
    for i in range(size):
        low, high = min(low, keys[i]), max(high, keys[i])
    if low == high:
        return True
    cdef int bits = min(MOST_BUCKET_BITS, 65 - leading_zeros(size))
    cdef int shift = max(0, 64 - leading_zeros(high - low) - bits)
    cdef Py_ssize_t buckets = ((high - low) >> shift) + 1
    cdef uint32_t* ends = <uint32_t*>calloc(buckets, 4)
    cdef uint32_t most = 0
    cdef bint sound = ends != NULL
    if not sound:
        return False
    for i in range(size):
        ends[(keys[i] - low) >> shift] += 1
    for i in range(buckets):
        most = max(most, ends[i])
        ends[i], start = start, start + ends[i]
    for i in range(size):
        spare[ends[(keys[i] - low) >> shift]] = keys[i]
        ends[(keys[i] - low) >> shift] += 1
    memcpy(keys, spare, 8 * size)
    start = 0
    for i in range(buckets if shift and most > BUCKET_KEYS else 0):
        if ends[i] - start > BUCKET_KEYS:
            sound &= sort_roughly(keys + start, spare, ends[i] - start)
        start = ends[i]
    free(ends)
    return sound


def sort_numbers(values):
    require(values.dtype.kind in "iuf" and values.ndim == 1, "only 64-bit numbers are sorted")
    result = values.copy()
    cdef View view = view_of(result, 8), spare = view_of(empty(len(result), UINT64), 8)
    require(view.size < 2**32, "there are too many to sort")
    cdef uint64_t* keys = <uint64_t*>view.at
    # Flipping these bits puts signed numbers in the order of unsigned ones.
    cdef uint64_t sign = 0 if values.dtype.kind == "u" else 1ULL << 63
    cdef uint64_t if_negative = (1ULL << 63) - 1 if values.dtype.kind == "f" else 0
    cdef uint64_t key, highest
    cdef Py_ssize_t i, j
    cdef bint sound = True
    if view.size < 2:
        return result
    with nogil:
        for i in range(view.size):
            keys[i] ^= sign | (if_negative & <uint64_t>(<int64_t>keys[i] >> 63))
        if view.size > BUCKET_KEYS:
            sound = sort_roughly(keys, <uint64_t*>spare.at, view.size)
        highest = keys[0]
        for i in range(1, view.size):  # the first step back has no branch, and is mostly the last
            key, highest = min(highest, keys[i]), max(highest, keys[i])
            j = i - 1
            while j and keys[j - 1] > key:
                keys[j] = keys[j - 1]
                j -= 1
            keys[j], keys[i] = key, highest
        for i in range(view.size):
            keys[i] ^= sign | (if_negative & ~<uint64_t>(<int64_t>keys[i] >> 63))
    if not sound:
        raise MemoryError
    return result
