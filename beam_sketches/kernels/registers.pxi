cdef uint64_t index_mask(Py_ssize_t size) except? 0:
    require(size > 0 and size & (size - 1) == 0, "the table's size must be a power of two")
    return size - 1


cdef inline void make_tokens(
    const uint64_t* hashes, Py_ssize_t count, uint64_t mask, uint64_t* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = (hashes[2 * i] & mask) << 6 | (leading_zeros(hashes[2 * i + 1] | 2) + 1)


cdef WIDE make_tokens_wide(
    const uint64_t* hashes, Py_ssize_t count, uint64_t mask, uint64_t* out
) noexcept nogil:
    make_tokens(hashes, count, mask, out)


def register_tokens(const uint64_t[:, ::1] hashes, int address_bits):
    require(hashes.shape[1] == 2 and 0 < address_bits <= 58, "bad hashes or address width")
    cdef uint64_t mask = (1ULL << address_bits) - 1
    result = np.empty(hashes.shape[0], np.uint64)
    cdef uint64_t[::1] out = result
    if has_wide():
        make_tokens_wide(&hashes[0, 0], hashes.shape[0], mask, &out[0])
    else:
        make_tokens(&hashes[0, 0], hashes.shape[0], mask, &out[0])
    return result


def raise_registers(uint8_t[::1] registers, const uint64_t[::1] tokens):
    cdef uint64_t mask = index_mask(registers.shape[0])
    cdef uint8_t* table = &registers[0]
    cdef Py_ssize_t i
    cdef uint64_t index
    cdef uint8_t value
    for i in range(tokens.shape[0]):
        index, value = (tokens[i] >> 6) & mask, tokens[i] & 63
        table[index] = max(table[index], value)
