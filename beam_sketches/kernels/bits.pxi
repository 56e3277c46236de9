cdef inline uint64_t next_state(uint64_t state) noexcept nogil:
    return state * 0xD1342543DE82EF95ULL + 1


def set_bits(uint8_t[::1] bits, const uint64_t[::1] tokens, int hashes):
    require(bits.shape[0] > 0, "there must be some bits")
    cdef uint8_t* data = &bits[0]
    cdef uint64_t state, place, size = 8 * <uint64_t>bits.shape[0]
    cdef Py_ssize_t i
    cdef int j
    with nogil:
        for i in range(tokens.shape[0]):
            state = tokens[i]
            for j in range(hashes):
                place = multiply_high(state, size)
                data[place >> 3] |= 1 << (place & 7)
                state = next_state(state)


def has_bits(const uint8_t[::1] bits, const uint64_t[::1] tokens, int hashes):
    require(bits.shape[0] > 0, "there must be some bits")
    cdef const uint8_t* data = &bits[0]
    cdef uint64_t state, place, size = 8 * <uint64_t>bits.shape[0]
    result = np.empty(tokens.shape[0], np.uint8)
    cdef uint8_t[::1] out = result
    cdef Py_ssize_t i
    cdef int j, found
    with nogil:
        for i in range(tokens.shape[0]):
            state, found = tokens[i], 1
            for j in range(hashes):
                place = multiply_high(state, size)
                found &= data[place >> 3] >> (place & 7)
                state = next_state(state)
                if j == 2 and not found:  # any sooner, and the branch could not be predicted
                    break
            out[i] = found
    return result.view(bool)
