from libc.stdlib cimport calloc, free, malloc, realloc

cdef enum:
    ALL, CLOSED, MAXIMAL
cdef enum:
    DONE, OVER_BUDGET, NO_MEMORY


cdef struct Partner:
    int64_t count  # of the baskets that it shares with the set in hand
    int64_t row


cdef struct Growing:
    char* data
    Py_ssize_t size, room


cdef struct Search:
    int kind
    int64_t least, most, unbudgeted, budget, spent, threshold
    const uint64_t* bits
    const int32_t* names
    Py_ssize_t words
    int32_t* head  # the set in hand
    int64_t* best  # a heap of the highest counts so far, the lowest first
    Py_ssize_t top, held
    Growing codes, ends, counts


cdef inline int append_bytes(Growing* to, const void* data, Py_ssize_t size) noexcept nogil:
    cdef char* moved
    if to.size + size > to.room:
        moved = <char*>realloc(to.data, 2 * (to.size + size))
        if moved == NULL:
            return NO_MEMORY
        to.data, to.room = moved, 2 * (to.size + size)
    memcpy(to.data + to.size, data, size)
    to.size += size
    return DONE


cdef void note_count(Search* s, int64_t count) noexcept nogil:
    cdef Py_ssize_t at = 0, child
    if s.held < s.top:
        at = s.held
        s.held += 1
        while at and s.best[(at - 1) // 2] > count:
            s.best[at] = s.best[(at - 1) // 2]
            at = (at - 1) // 2
    else:
        while 2 * at + 1 < s.top:
            child = 2 * at + 1
            child += child + 1 < s.top and s.best[child + 1] < s.best[child]
            if s.best[child] >= count:
                break
            s.best[at] = s.best[child]
            at = child
    s.best[at] = count
    if s.held == s.top:
        s.threshold = s.best[0] + 1


cdef int keep_set(Search* s, int64_t size, int64_t count) noexcept nogil:
    cdef int64_t end = s.codes.size // 4 + size
    if s.top:
        note_count(s, count)
    return (
        append_bytes(&s.codes, s.head, 4 * size) or append_bytes(&s.ends, &end, 8) or append_bytes(&s.counts, &count, 8)
    )


cdef inline int64_t count_shared(const uint64_t* a, const uint64_t* b, Py_ssize_t words) noexcept nogil:
    cdef uint64_t total = 0
    cdef Py_ssize_t word
    for word in range(words):
        total += count_ones(a[word] & b[word])
    return total


cdef inline void count_partners(
    Search* s, const uint64_t* cover, const Partner* given, Partner* counted, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        counted[i].row = given[i].row
        counted[i].count = count_shared(cover, s.bits + given[i].row * s.words, s.words)


cdef WIDE count_partners_wide(
    Search* s, const uint64_t* cover, const Partner* given, Partner* counted, Py_ssize_t n
) noexcept nogil:
    count_partners(s, cover, given, counted, n)


cdef inline void intersect(Search* s, uint64_t* to, const uint64_t* cover, int64_t row) noexcept nogil:
    cdef const uint64_t* bits = s.bits + row * s.words
    cdef Py_ssize_t word
    for word in range(s.words):
        to[word] = cover[word] & bits[word]


cdef int compare_partners(const void* a, const void* b) noexcept nogil:
    cdef const Partner* x = <const Partner*>a
    cdef const Partner* y = <const Partner*>b
    if x.count != y.count:
        return 1 if x.count > y.count else -1
    return 1 if x.row > y.row else -1


cdef int visit_set(
    Search* s, const uint64_t* cover, int64_t count, int64_t size,
    const Partner* earlier, Py_ssize_t n_earlier, const Partner* later, Py_ssize_t n_later,
) noexcept nogil:
    if s.kind == ALL:
        n_earlier = 0
        n_later *= size < s.most
    cdef Partner* partners = <Partner*>malloc(16 * (n_earlier + n_later + 1) + 8 * s.words)
    if partners == NULL:
        return NO_MEMORY
    if has_wide():
        count_partners_wide(s, cover, earlier, partners, n_earlier)
        count_partners_wide(s, cover, later, partners + n_earlier, n_later)
    else:
        count_partners(s, cover, earlier, partners, n_earlier)
        count_partners(s, cover, later, partners + n_earlier, n_later)
    cdef int outcome = extend_set(s, cover, count, size, partners, n_earlier, n_earlier + n_later)
    free(partners)
    return outcome


cdef int extend_set(
    Search* s, const uint64_t* cover, int64_t count, int64_t size,
    Partner* partners, Py_ssize_t n_earlier, Py_ssize_t n,
) noexcept nogil:
    cdef uint64_t* inner = <uint64_t*>(partners + n)
    cdef Py_ssize_t i, first = 0, end = 0
    cdef int outcome = DONE
    for i in range(n):
        if s.kind != ALL and partners[i].count == count:
            if i < n_earlier:
                return DONE
            s.head[size] = s.names[partners[i].row]
            size += 1
        elif partners[i].count >= s.threshold:
            partners[end] = partners[i]
            end += 1
            first += i < n_earlier
    if size > s.most or size + end - first < s.least:
        return DONE
    s.spent += size > s.unbudgeted
    if s.spent > s.budget:
        return OVER_BUDGET
    if size >= s.least and (s.kind != MAXIMAL or end == 0):
        outcome = keep_set(s, size, count)
    if outcome or size == s.most or first == end:
        return outcome
    if end - first > 1:
        qsort(partners + first, end - first, sizeof(Partner), compare_partners)
    n = end
    if s.kind == MAXIMAL:
        outcome = look_ahead(s, cover, inner, size, partners, first, &end)
    for i in range(end - 1, first - 1, -1):
        if outcome or partners[i].count < s.threshold:
            break
        if s.kind != ALL or i + 1 < n:
            intersect(s, inner, cover, partners[i].row)
        s.head[size] = s.names[partners[i].row]
        outcome = visit_set(s, inner, partners[i].count, size + 1, partners, i, partners + i + 1, n - i - 1)
    return outcome


cdef int look_ahead(
    Search* s, const uint64_t* cover, uint64_t* inner, int64_t size,
    Partner* partners, Py_ssize_t first, Py_ssize_t* end,
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef int64_t count = 0
    cdef Partner tried
    memcpy(inner, cover, 8 * s.words)
    for i in range(end[0] - 1, first - 1, -1):
        tried = partners[i]
        if has_wide():
            count_partners_wide(s, inner, partners + i, &tried, 1)
        else:
            count_partners(s, inner, partners + i, &tried, 1)
        if tried.count >= s.threshold:
            count, tried = tried.count, partners[i]
            intersect(s, inner, inner, tried.row)
            s.head[size] = s.names[tried.row]
            size += 1
            end[0] -= 1
            for j in range(i, end[0]):
                partners[j] = partners[j + 1]
            partners[end[0]] = tried
    return visit_set(s, inner, count, size, partners, end[0], partners, 0)


cdef int search_from(
    Search* s, int32_t first, int64_t count, Py_ssize_t n_earlier, Py_ssize_t rows
) noexcept nogil:
    cdef Partner* partners = <Partner*>malloc((sizeof(Partner) + 4) * (rows + 1) + 8 * s.words)
    if partners == NULL:
        return NO_MEMORY
    cdef uint64_t* cover = <uint64_t*>(partners + rows)
    cdef Py_ssize_t row
    for row in range(rows):
        partners[row].row = row
    memset(cover, 255, 8 * s.words)
    s.head, s.spent = <int32_t*>(cover + s.words), 0
    s.head[0] = first
    cdef int outcome = visit_set(s, cover, count, 1, partners, n_earlier, partners + n_earlier, rows - n_earlier)
    free(partners)
    return outcome


cdef int start_search(Search* s, goal) except -1:
    memset(s, 0, sizeof(Search))
    kind, s.least, s.most, s.unbudgeted, s.budget = goal
    s.kind = ("all", "closed", "maximal").index(kind)
    return 0


cdef copy_of(Growing* grown, dtype):
    return np.frombuffer(bytearray(grown.data[:grown.size]) if grown.size else bytearray(), dtype)


cdef finish_search(Search* s, int outcome):
    try:
        if outcome == NO_MEMORY:
            raise MemoryError
        if outcome == OVER_BUDGET:
            return None
        offsets = np.append(np.int64(0), copy_of(&s.ends, np.int64))
        return copy_of(&s.codes, np.int32), offsets, copy_of(&s.counts, np.int64)
    finally:
        free(s.codes.data)
        free(s.ends.data)
        free(s.counts.data)


def mine_bits(
    const uint64_t[:, ::1] bits, const int32_t[::1] names, int32_t first, int64_t count,
    int64_t threshold, goal,
):
    require(names.shape[0] == bits.shape[0] and threshold > 0, "the partners do not fit")
    cdef Search s
    cdef int outcome
    start_search(&s, goal)
    s.bits, s.names, s.words, s.threshold = &bits[0, 0], &names[0], bits.shape[1], threshold
    with nogil:
        outcome = search_from(&s, first, count, 0, bits.shape[0])
    return finish_search(&s, outcome)


cdef int search_baskets(
    Search* s, const int32_t* codes, const int64_t* offsets, const int64_t* own, int64_t count,
    int32_t first, int32_t* shared, int32_t* seen, int32_t* names,
) noexcept nogil:
    """`shared` is zero for every code before and after. In between it counts, then gives rows."""
    cdef Py_ssize_t i, j, side, n_seen = 0, rows = 0, n_earlier = 0
    cdef int32_t code, lowest = first if s.kind == ALL else 0
    for i in range(count):
        for j in range(offsets[own[i]], offsets[own[i] + 1]):
            code = codes[j]
            if code >= lowest:
                seen[n_seen] = code
                n_seen += shared[code] == 0
                shared[code] += 1
    for side in range(2):
        n_earlier = rows
        for i in range(n_seen):
            code = seen[i]
            if code != first and (code > first) == side and shared[code] >= s.threshold:
                names[rows] = code
                rows += 1
    qsort(names + n_earlier, rows - n_earlier, 4, compare_codes)
    for i in range(n_seen):
        shared[seen[i]] = 0
    s.words, s.names = (count + 63) // 64, names
    # Row 0 takes the codes that have none.
    cdef uint64_t* bits = <uint64_t*>calloc((rows + 1) * s.words, 8)
    if bits == NULL:
        return NO_MEMORY
    for i in range(rows):
        shared[names[i]] = i + 1
    for i in range(count):
        for j in range(offsets[own[i]], offsets[own[i] + 1]):
            bits[shared[codes[j]] * s.words + (i >> 6)] |= 1ULL << (i & 63)
    for i in range(rows):
        shared[names[i]] = 0
    s.bits = bits + s.words
    cdef int outcome = search_from(s, first, count, n_earlier, rows)
    free(bits)
    return outcome


def mine_baskets(
    const int32_t[::1] codes, const int64_t[::1] offsets, const int32_t[::1] groups,
    const int64_t[::1] thresholds, goal, Py_ssize_t top, Py_ssize_t enough,
):
    cdef Py_ssize_t first = groups.shape[0]
    check_baskets(codes, offsets, first)
    require(top >= 0 and thresholds.shape[0] == first and np.all(np.asarray(thresholds) > 0),
            "each code needs a threshold above 0")
    order, stops = group_order(codes, first)
    cdef const int64_t[::1] own = np.repeat(np.arange(offsets.shape[0] - 1), np.diff(offsets))[order]
    cdef const int64_t[::1] starts = np.append(np.int64(0), stops)
    cdef int32_t[:, ::1] scratch = np.zeros((3, first + 1), np.int32)
    cdef int64_t[::1] best = np.empty(top + 1, np.int64)
    cdef Search s
    cdef int outcome = DONE
    start_search(&s, goal)
    s.top, s.best = top, &best[0]
    while first and not outcome:
        memset(&s.codes, 0, 3 * sizeof(Growing))
        with nogil:
            while first and not outcome and s.counts.size // 8 < max(enough, 1):
                first -= 1
                if not top or first + 1 == groups.shape[0] or groups[first] != groups[first + 1]:
                    s.threshold, s.held = thresholds[first], 0
                if starts[first + 1] - starts[first] >= s.threshold:
                    outcome = search_baskets(
                        &s, &codes[0], &offsets[0], &own[starts[first]],
                        starts[first + 1] - starts[first], first,
                        &scratch[0, 0], &scratch[1, 0], &scratch[2, 0],
                    )
        yield finish_search(&s, outcome)
