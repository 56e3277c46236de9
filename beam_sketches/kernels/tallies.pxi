def combine_tallies(hashes, counters, seen, new_hashes, weights, new_seen, Py_ssize_t capacity):
    cdef View old_counters = view_of(counters, 8), old_seen = view_of(seen, 8)
    cdef Py_ssize_t i, held = len(hashes), rows = len(new_hashes), kept = 0, old = 0
    require(old_counters.size == old_seen.size == held and capacity > 0, "the tallies do not fit")
    hashes = np.concatenate((hashes, new_hashes))
    numbered = number_hashes(hashes)
    cdef View numbers = view_of(numbered[0], 4), firsts = view_of(numbered[1], 8)
    require(firsts.size >= held, "the tallies repeat")
    totals = zeros((2, firsts.size), INT64)
    cdef View view = view_of(totals, 8)
    cdef int64_t* counted = <int64_t*>view.at
    cdef int64_t* sighted = counted + firsts.size
    memcpy(counted, old_counters.at, 8 * held)
    memcpy(sighted, old_seen.at, 8 * held)
    tally(counted, <int32_t*>numbers.at + held, rows, weights)
    tally(sighted, <int32_t*>numbers.at + held, rows, weights if new_seen is None else new_seen)
    cdef int64_t cut = 0
    if firsts.size > capacity:
        view = view_of(totals[0].copy(), 8)
        with nogil:
            cut = select_rank(<int64_t*>view.at, 0, firsts.size, firsts.size - capacity - 1)
    cdef int64_t* places = <int64_t*>firsts.at
    for i in range(firsts.size):
        old += i < held and counted[i] > cut
        places[kept], counted[kept], sighted[kept] = places[i], counted[i] - cut, sighted[i]
        kept += counted[kept] > 0
    chosen = numbered[1][:kept]
    return (
        hashes.take(chosen, 0), totals[0, :kept].copy(), totals[1, :kept].copy(),
        chosen[:old], chosen[old:] - held, cut,
    )


cdef int tally(int64_t* totals, int32_t* numbers, Py_ssize_t rows, object weights) except -1:
    cdef Py_ssize_t i
    if weights is None:
        for i in range(rows):
            totals[numbers[i]] += 1
        return 0
    cdef View view = view_of(np.ascontiguousarray(weights), 8)
    require(view.size == rows, "the tallies do not fit")
    for i in range(rows):
        totals[numbers[i]] += (<int64_t*>view.at)[i]
    return 0
