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


def raise_registers_from_top(uint8_t[::1] registers, const uint64_t[::1] hashes):
    cdef uint64_t index, mask = index_mask(registers.shape[0])
    cdef int bits = 64 - leading_zeros(mask | 1)
    cdef uint8_t* table = &registers[0]
    cdef Py_ssize_t i
    cdef uint8_t value
    for i in range(hashes.shape[0]):
        index = hashes[i] >> (64 - bits) & mask
        value = leading_zeros(hashes[i] << bits | 1ULL << (bits - 1)) + 1
        table[index] = max(table[index], value)


def mark_bitmaps(uint64_t[::1] bitmaps, const uint64_t[::1] tokens):
    cdef uint64_t mask = index_mask(bitmaps.shape[0])
    cdef Py_ssize_t i
    for i in range(tokens.shape[0]):
        bitmaps[(tokens[i] >> 6) & mask] |= 1ULL << (tokens[i] & 63) >> 1


def count_registers(const uint8_t[::1] registers):
    result = np.zeros((4, 256), np.int64)  # four, so that equal neighbours do not queue
    cdef int64_t[:, ::1] counts = result
    cdef Py_ssize_t i
    for i in range(registers.shape[0]):
        counts[i & 3, registers[i]] += 1
    for i in range(256):
        counts[0, i] += counts[1, i] + counts[2, i] + counts[3, i]
    return result[0]


cdef uint64_t LOW_BITS = 0x0101010101010101ULL


def pack_offsets(const uint8_t[::1] registers, uint8_t base, int bits):
    require(0 < bits < 8, "an offset has 1 to 7 bits")
    cdef Py_ssize_t i, bit, size = registers.shape[0], escapes = 0
    cdef uint8_t code, escape = (1 << bits) - 1
    planes_array = np.empty((bits, (size + 7) // 8), np.uint8)
    escaped_array = np.empty(size + 1, np.uint8)
    cdef uint8_t[:, ::1] planes = planes_array
    cdef uint8_t[::1] escaped = escaped_array, codes = np.zeros(size + 8, np.uint8)
    for i in range(size):
        code = min(<uint8_t>(registers[i] - base), escape)
        codes[i], escaped[escapes] = code, registers[i]
        escapes += code == escape
    for bit in range(bits):
        for i in range(planes.shape[1]):
            # The product gathers one bit from each of 8 bytes into the top byte.
            planes[bit, i] = (load(&codes[8 * i]) >> bit & LOW_BITS) * 0x0102040810204080ULL >> 56
    return planes_array, escaped_array[:escapes]


cdef uint64_t SPREAD[256]  # a byte's bits, one to a byte
SPREAD[:] = [sum((byte >> i & 1) << 8 * i for i in range(8)) for byte in range(256)]


def unpack_offsets(const uint8_t[:, ::1] planes, Py_ssize_t size, uint8_t base):
    cdef Py_ssize_t i, bit, place, bits = planes.shape[0], escapes = 0
    require(0 < bits < 8 and size >= 0 and planes.shape[1] == (size + 7) // 8,
            "the planes do not fit the size")
    registers_array, places_array = np.empty(size + 8, np.uint8), np.empty(size + 8, np.int64)
    cdef uint8_t[::1] view = registers_array
    cdef uint8_t* registers = &view[0]
    cdef int64_t[::1] places = places_array
    cdef uint64_t codes, escaped
    for i in range(planes.shape[1]):
        codes, escaped = 0, 255
        for bit in range(bits):
            codes |= SPREAD[planes[bit, i]] << bit
            escaped &= planes[bit, i]
        memcpy(registers + 8 * i, &codes, 8)
        while escaped:
            place = 8 * i + 63 - leading_zeros(escaped & -escaped)
            places[escapes] = place
            escapes += place < size
            escaped &= escaped - 1
    for i in range(size):
        registers[i] += base
    return registers_array[:size], places_array[:escapes]
