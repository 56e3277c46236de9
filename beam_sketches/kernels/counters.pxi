cdef inline uint64_t row_hash(uint64_t token, Py_ssize_t row) noexcept nogil:
    return avalanche(token + <uint64_t>(row + 1) * 0x9E3779B97F4A7C15ULL)


cdef inline uint64_t with_sign(uint64_t value, uint64_t mixed, uint64_t signs) noexcept nogil:
    return (value ^ -(mixed & signs)) + (mixed & signs)


cdef uint64_t row_width(Py_ssize_t width) except 0:
    require(0 < width < 4294967296LL, "a row must have from 1 to 2**32 - 1 counters")
    return width


def add_counts(
    int64_t[:, ::1] table, const uint64_t[::1] tokens, const int64_t[::1] weights, bint signs
):
    require(weights.shape[0] == tokens.shape[0], "there must be one weight for each token")
    cdef uint64_t mixed, width = row_width(table.shape[1])
    cdef uint64_t* counters
    cdef Py_ssize_t row, i
    with nogil:
        for row in range(table.shape[0]):
            counters = <uint64_t*>&table[row, 0]
            for i in range(tokens.shape[0]):
                mixed = row_hash(tokens[i], row)
                counters[(mixed >> 32) * width >> 32] += with_sign(weights[i], mixed, signs)


def read_counts(const int64_t[:, ::1] table, const uint64_t[::1] tokens, bint signs):
    cdef uint64_t mixed, width = row_width(table.shape[1])
    cdef Py_ssize_t row, i
    result = np.empty((table.shape[0], tokens.shape[0]), np.int64)
    cdef int64_t[:, ::1] out = result
    with nogil:
        for row in range(table.shape[0]):
            for i in range(tokens.shape[0]):
                mixed = row_hash(tokens[i], row)
                out[row, i] = with_sign(table[row, (mixed >> 32) * width >> 32], mixed, signs)
    return result
