def find_buckets(const double[::1] values, const double[::1] edges, const int32_t[::1] hints):
    cdef Py_ssize_t i, rows = values.shape[0], cells = hints.shape[0]
    cdef int64_t per_octave = edges.shape[0] - 1, exponent, place, bucket
    require(per_octave > 0 and cells > 0 and not cells & (cells - 1), "bad edges or hints")
    cdef int shift = 52 - trailing_zeros(cells)
    result = empty(rows, INT64)
    cdef View view = view_of(result, 8)
    cdef int64_t* out = <int64_t*>view.at
    cdef const uint64_t* given = <const uint64_t*>&values[0]
    cdef const uint64_t* edge = <const uint64_t*>&edges[0]  # positive floats sort as their bits do
    cdef const int32_t* hint = &hints[0]
    cdef uint64_t word, fraction, one = 1023ULL << 52, mask = (1ULL << 52) - 1
    with nogil:
        for i in range(rows):
            word = given[i]
            exponent, fraction = word >> 52 & 2047, word & mask
            if exponent == 0:  # zero, or so small that its leading 1 is within the fraction
                if fraction == 0:
                    out[i] = 0
                    continue
                exponent = 12 - leading_zeros(fraction)
                fraction = fraction << (1 - exponent) & mask
            place = min(<int64_t><uint32_t>hint[fraction >> shift], per_octave - 1)
            place += (one | fraction) >= edge[place + 1]
            bucket = 1 + (exponent - 1023 + 1074) * per_octave + place
            out[i] = -bucket if word >> 63 else bucket
    return result
