ctypedef fused sortable_t:
    int64_t
    double

cdef enum:
    FEW_TO_SORT = 12  # insertion is quickest for so few
    SLOTS_A_ROW = 4  # in a segment's hash table, so that most probes find an empty slot at once


cdef Py_ssize_t longest_segment(const int64_t[::1] ends, Py_ssize_t rows) except -1:
    cdef Py_ssize_t i, start = 0, longest = 0
    for i in range(ends.shape[0]):
        require(start <= ends[i] <= rows, "the ends do not fit the rows")
        longest, start = max(longest, ends[i] - start), ends[i]
    require(start == rows and longest < 2**28, "the ends do not fit the rows")
    return longest


cdef inline int slot_bits(Py_ssize_t rows) noexcept nogil:
    return 64 - leading_zeros(SLOTS_A_ROW * rows | 1)


cdef inline uint64_t first_slot(uint64_t word, int bits) noexcept nogil:
    return word * 0x9E3779B97F4A7C15ULL >> (64 - bits)  # 2**64 over the golden ratio


def count_distinct(const uint64_t[::1] tokens, const int64_t[::1] ends):
    cdef Py_ssize_t longest = longest_segment(ends, tokens.shape[0])
    result = empty(ends.shape[0], INT64)
    cdef View out = view_of(result, 8), table = view_of(zeros(1 << slot_bits(longest), INT64), 8)
    # A slot holds a row, plus one. Rows of earlier segments count as empty, so none is cleared.
    cdef int64_t* slots = <int64_t*>table.at
    cdef const uint64_t* token = &tokens[0]
    cdef Py_ssize_t segment, i, start = 0, end, found
    cdef uint64_t at, mask
    cdef int bits
    with nogil:
        for segment in range(ends.shape[0]):
            end = ends[segment]
            bits, found = slot_bits(end - start), end - start
            mask = (1ULL << bits) - 1
            for i in range(start, end):
                at = first_slot(token[i], bits)
                while slots[at] > start:
                    if token[slots[at] - 1] == token[i]:
                        found -= 1
                        break
                    at = (at + 1) & mask
                slots[at] = i + 1
            (<int64_t*>out.at)[segment], start = found, end
    return result


cdef inline Py_ssize_t move_ahead(
    number_t* values, Py_ssize_t start, Py_ssize_t end, number_t pivot, bint equal_too
) noexcept nogil:
    """Puts first those below the pivot, with no branch to mispredict. Gives where they end."""
    cdef Py_ssize_t i, cut = start
    cdef number_t value
    for i in range(start, end):
        value = values[i]
        values[i] = values[cut]
        values[cut] = value
        cut += value <= pivot if equal_too else value < pivot
    return cut


cdef number_t select_rank(
    number_t* values, Py_ssize_t start, Py_ssize_t end, Py_ssize_t rank
) noexcept nogil:
    """Quickselect. Afterwards nothing before `rank` is greater, and nothing after it less."""
    cdef Py_ssize_t i, j, cut
    cdef number_t a, b, c, pivot
    cdef uint64_t dice = end  # so that no ordinary order of the input is a slow one
    while end - start > FEW_TO_SORT:
        dice = avalanche(dice + start + 1)
        a = values[start + multiply_high(dice, end - start)]
        b = values[start + multiply_high(dice << 21, end - start)]
        c = values[start + multiply_high(dice << 42, end - start)]
        pivot = max(min(a, b), min(max(a, b), c))
        cut = move_ahead(values, start, end, pivot, False)
        if cut == start:  # the pivot is the least, so its equals are set aside
            cut = move_ahead(values, start, end, pivot, True)
            if rank < cut or cut == start:
                return pivot
        start, end = (start, cut) if rank < cut else (cut, end)
    for i in range(start + 1, end):
        a, j = values[i], i
        while j > start and values[j - 1] > a:
            values[j] = values[j - 1]
            j -= 1
        values[j] = a
    return values[rank]


def select_ranks(const sortable_t[::1] values, const int64_t[::1] ends, const int64_t[:, ::1] ranks):
    cdef Py_ssize_t longest = longest_segment(ends, values.shape[0])
    require(ranks.shape[0] == ends.shape[0], "a rank is outside its segment")
    dtype = np.float64 if sortable_t is double else INT64
    result = empty((ranks.shape[0], ranks.shape[1]), dtype)
    cdef View out = view_of(result, 8), room = view_of(empty(longest, dtype), 8)
    cdef sortable_t* found = <sortable_t*>out.at
    cdef sortable_t* scratch = <sortable_t*>room.at
    cdef Py_ssize_t segment, i, rank, last, size, start = 0
    cdef bint sound = True
    with nogil:
        for segment in range(ends.shape[0]):
            size, last = ends[segment] - start, 0
            memcpy(scratch, &values[0] + start, 8 * size)
            for i in range(ranks.shape[1]):
                rank = ranks[segment, i]
                if not 0 <= rank < size:
                    sound = False
                    break
                found[0] = select_rank(scratch, last if last <= rank else 0, size, rank)
                found, last = found + 1, rank
            start += size
    require(sound, "a rank is outside its segment")
    return result


def top_tallies(const uint64_t[:, ::1] hashes, weights, const int64_t[::1] ends, Py_ssize_t top):
    cdef Py_ssize_t rows = hashes.shape[0], longest = longest_segment(ends, rows)
    cdef View given = None if weights is None else view_of(np.ascontiguousarray(weights), 8)
    require(hashes.shape[1] == 2 and top > 0, "hashes must be pairs, and top above zero")
    require(given is None or given.size == rows, "the ends do not fit the rows")
    firsts_array, totals_array = empty(rows, INT64), empty(rows, INT64)
    ends_array = empty(ends.shape[0], INT64)
    cdef int64_t[::1] firsts = firsts_array, totals = totals_array, kept_ends = ends_array
    cdef int64_t[::1] scratch = empty(longest + 1, INT64)
    cdef int32_t[::1] slots = empty(1 << slot_bits(longest), INT32)  # a tally's place, plus one
    cdef const int64_t* weight = NULL if given is None else <int64_t*>given.at
    cdef Py_ssize_t segment, i, tally, found, base, kept = 0, start = 0
    cdef uint64_t at, mask
    cdef int64_t least
    cdef int bits
    with nogil:
        for segment in range(ends.shape[0]):
            bits, found, base = slot_bits(ends[segment] - start), 0, kept
            mask = (1ULL << bits) - 1
            memset(&slots[0], 0, 4 << bits)
            for i in range(start, ends[segment]):
                at = hashes[i, 0] & mask
                while slots[at] and memcmp(&hashes[firsts[base + slots[at] - 1], 0], &hashes[i, 0], 16):
                    at = (at + 1) & mask
                if not slots[at]:
                    firsts[base + found], totals[base + found] = i, 0
                    found += 1
                    slots[at] = found
                totals[base + slots[at] - 1] += weight[i] if weight else 1
            if found:
                memcpy(&scratch[0], &totals[base], 8 * found)
                least = select_rank(&scratch[0], 0, found, max(0, found - top))
                for tally in range(base, base + found):
                    firsts[kept], totals[kept] = firsts[tally], totals[tally]
                    kept += totals[tally] >= least
            kept_ends[segment], start = kept, ends[segment]
    return firsts_array[:kept], totals_array[:kept], ends_array
