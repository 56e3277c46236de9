from libc.stdlib cimport qsort


cdef int check_baskets(
    const int32_t[::1] codes, const int64_t[::1] offsets, Py_ssize_t items
) except -1:
    cdef Py_ssize_t i, last = offsets.shape[0] - 1
    cdef bint sound = last >= 0 and offsets[0] == 0 and offsets[last] == codes.shape[0]
    for i in range(last):
        sound &= offsets[i] <= offsets[i + 1]
    require(sound, "the offsets do not fit the codes")
    for i in range(codes.shape[0]):
        sound &= (codes[i] >= 0) & (codes[i] < items)
    return require(sound, "a code is out of range")


cdef int compare_codes(const void* a, const void* b) noexcept nogil:
    return (<const int32_t*>a)[0] - (<const int32_t*>b)[0]


def recode_baskets(const int32_t[::1] codes, const int64_t[::1] offsets, const int32_t[::1] mapping):
    check_baskets(codes, offsets, mapping.shape[0])
    out_array, ends_array = np.empty(codes.shape[0] + 1, np.int32), np.zeros_like(offsets)
    cdef int32_t[::1] view = out_array
    cdef int32_t* out = &view[0]
    cdef int64_t[::1] ends = ends_array
    cdef Py_ssize_t basket, i, j, start, end, size = 0
    cdef int32_t code
    with nogil:
        for basket in range(offsets.shape[0] - 1):
            start = end = size
            for i in range(offsets[basket], offsets[basket + 1]):
                out[end] = mapping[codes[i]]
                end += out[end] >= 0
            if end - start > 64:
                qsort(out + start, end - start, 4, compare_codes)
            for i in range(start + 1, end):
                code, j = out[i], i
                while j > start and out[j - 1] > code:
                    out[j] = out[j - 1]
                    j -= 1
                out[j] = code
            for i in range(start, end):
                if size == start or out[i] != out[size - 1]:
                    out[size] = out[i]
                    size += 1
            ends[basket + 1] = size
    return out_array[:size], ends_array


def count_pairs(
    int64_t[::1] counts, const int32_t[::1] codes, const int64_t[::1] offsets, int64_t items
):
    check_baskets(codes, offsets, items)
    require(items < 2**31 and counts.shape[0] == items * (items - 1) // 2,
            "there must be one count for each pair")
    cdef Py_ssize_t basket, i, j
    cdef int64_t* row
    with nogil:
        for basket in range(offsets.shape[0] - 1):
            for j in range(offsets[basket] + 1, offsets[basket + 1]):
                if codes[j - 1] >= codes[j]:
                    raise ValueError("a basket is not sorted")
                row = &counts[<int64_t>codes[j] * (codes[j] - 1) // 2]
                for i in range(offsets[basket], j):
                    row[codes[i]] += 1


def project_baskets(
    const int32_t[::1] codes,
    const int64_t[::1] starts,
    const int64_t[::1] ends,
    const int32_t[::1] row_of,
    Py_ssize_t rows,
):
    require(starts.shape[0] == ends.shape[0], "the offsets do not fit the codes")
    # Row 0 takes the codes that have none, which saves a branch that cannot be predicted.
    result = np.zeros((rows + 1, (starts.shape[0] + 63) // 64), np.uint64)
    cdef uint64_t[:, ::1] bits = result
    cdef Py_ssize_t column, i
    with nogil:
        for column in range(starts.shape[0]):
            if not 0 <= starts[column] <= ends[column] <= codes.shape[0]:
                raise ValueError("the offsets do not fit the codes")
            for i in range(starts[column], ends[column]):
                if not 0 <= codes[i] < row_of.shape[0] or row_of[codes[i]] >= rows:
                    raise ValueError("a code is out of range")
                bits[max(row_of[codes[i]] + 1, 0), column >> 6] |= 1ULL << (column & 63)
    return result[1:]


def count_itemsets(const uint64_t[:, ::1] bits, const int32_t[:, ::1] itemsets):
    cdef Py_ssize_t i, j, word, size = itemsets.shape[1], words = bits.shape[1]
    cdef bint sound = size > 0
    for i in range(itemsets.shape[0]):
        for j in range(size):
            sound &= 0 <= itemsets[i, j] < bits.shape[0]
    require(sound, "a code is out of range")
    result = np.empty(itemsets.shape[0], np.int64)
    cdef int64_t[::1] counts = result
    # Row j is the intersection of an itemset's first j rows, which its neighbours mostly share.
    cdef uint64_t[:, ::1] common = np.full((size, words + 1), 2**64 - 1, np.uint64)
    cdef uint64_t total
    cdef const uint64_t* row
    cdef uint64_t* above
    with nogil:
        for i in range(itemsets.shape[0]):
            j = 0
            while i and j < size - 1 and itemsets[i, j] == itemsets[i - 1, j]:
                j += 1
            for j in range(j, size - 1):
                row, above = &bits[itemsets[i, j], 0], &common[j, 0]
                for word in range(words):
                    above[words + 1 + word] = above[word] & row[word]
            row, above, total = &bits[itemsets[i, size - 1], 0], &common[size - 1, 0], 0
            for word in range(words):
                total += count_ones(above[word] & row[word])
            counts[i] = total
    return result


cdef bint has_subset(
    const int32_t* rows, Py_ssize_t count, Py_ssize_t size, const int32_t* whole, Py_ssize_t without
) noexcept:
    cdef Py_ssize_t j, middle, low = 0, high = count
    cdef int64_t order
    while low < high:
        middle, order = (low + high) // 2, 0
        for j in range(size):
            order = <int64_t>rows[middle * size + j] - whole[j + (j >= without)]
            if order:
                break
        if order == 0:
            return True
        if order < 0:
            low = middle + 1
        else:
            high = middle
    return False


def join_itemsets(const int32_t[:, ::1] itemsets, Py_ssize_t most):
    cdef Py_ssize_t a, b, j, found = 0, count = itemsets.shape[0], size = itemsets.shape[1]
    require(size > 0, "itemsets must not be empty")
    result = np.empty((64, size + 1), np.int32)
    cdef int32_t[:, ::1] out = result
    for a in range(count):
        for b in range(a + 1, count):
            if found >= most or memcmp(&itemsets[a, 0], &itemsets[b, 0], 4 * (size - 1)):
                break
            if found == out.shape[0]:
                out = result = np.concatenate((result, result))
            memcpy(&out[found, 0], &itemsets[a, 0], 4 * size)
            out[found, size] = itemsets[b, size - 1]
            for j in range(size - 1):
                if not has_subset(&itemsets[0, 0], count, size, &out[found, 0], j):
                    break
            else:
                found += 1
    return result[:found]
