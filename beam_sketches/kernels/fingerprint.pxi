cdef uint64_t K0 = 0xA5B85C5E198ED849ULL, K1 = 0x8D58AC26AFE12E47ULL
cdef uint64_t K2 = 0xC47B6E9E3A970ED3ULL, K3 = 0xC6A4A7935BD1E995ULL

ctypedef (uint64_t, uint64_t) Lanes


cdef inline uint64_t mix(uint64_t x) noexcept nogil:
    return x ^ (x >> 47)


cdef inline uint64_t turn(uint64_t x, int by) noexcept nogil:
    return rotate(x, 64 - by)


cdef inline uint64_t fold(uint64_t high, uint64_t low) noexcept nogil:
    return mix((high ^ mix((low ^ high) * K3)) * K3) * K3


cdef inline uint64_t print_short(const uint8_t* data, uint64_t size) noexcept nogil:
    cdef uint64_t at, state = size * K3 ^ K0 ^ K1 ^ K2
    for at in range(size // 8):
        state = (state ^ mix(load(data + 8 * at) * K3) * K3) * K3
    if size % 8:
        state = (state ^ load_short(data + size - size % 8, size % 8)) * K3
    return mix(mix(state) * K3)


cdef inline Lanes print_half(uint64_t first, const uint8_t* data) noexcept nogil:
    cdef uint64_t second = first + load(data + 8), last = load(data + 24)
    cdef uint64_t third = second + load(data + 16)
    return third + last, turn(first + last, 52) + turn(first, 37) + turn(second, 7) + turn(third, 31)


cdef uint64_t print_medium(const uint8_t* data, uint64_t size) noexcept nogil:
    cdef Lanes v = print_half(load(data) + (load(data + size - 16) + size) * K0, data)
    cdef Lanes w = print_half(load(data + 16) + load(data + size - 32), data + size - 32)
    return mix(mix((v[0] + w[1]) * K2 + (w[0] + v[1]) * K0) * K0 + v[1]) * K2


cdef inline Lanes print_weak(const uint8_t* data, uint64_t a, uint64_t b) noexcept nogil:
    cdef uint64_t first = a + load(data), last = load(data + 24)
    cdef uint64_t total = first + load(data + 8) + load(data + 16)
    return total + last, turn(b + first + last, 51) + turn(total, 23) + first


cdef uint64_t print_long(const uint8_t* data, uint64_t size) noexcept nogil:
    cdef uint64_t block, x, y = load(data + size - 16) ^ K1, z
    cdef Lanes v = print_weak(data + size - 64, size, y)
    cdef Lanes w = print_weak(data + size - 32, size * K1, K0)
    z = (load(data + size - 56) ^ K0) + mix(v[1]) * K1
    x, y = turn(z + load(data), 39) * K1, turn(y, 33) * K1
    for block in range((size - 1) // 64):
        x = turn(x + y + v[0] + load(data + 16), 37) * K1 ^ w[1]
        y = turn(y + v[1] + load(data + 48), 42) * K1 ^ v[0]
        z = turn(z ^ w[0], 33)
        v = print_weak(data, v[1] * K1, x + w[0])
        w = print_weak(data + 32, z + w[1], y)
        x, z = z, x
        data += 64
    return fold(fold(v[0], w[0]) + mix(y) * K1 + z, fold(v[1], w[1]) + x)


def fingerprint_slices(const uint8_t[::1] data, const offset_t[::1] offsets):
    require(offsets.shape[0] > 0, "offsets must not be empty")
    result = np.empty(offsets.shape[0] - 1, np.uint64)
    cdef uint64_t[::1] out = result
    cdef const uint8_t* row
    cdef uint64_t size, core
    cdef Py_ssize_t i
    for i in range(out.shape[0]):
        if not 0 <= offsets[i] <= offsets[i + 1] <= data.shape[0]:
            raise ValueError("offsets run backwards or outside the data")
        row, size = &data[0] + offsets[i], offsets[i + 1] - offsets[i]
        if size <= 32:
            core = print_short(row, size)
        else:
            core = print_medium(row, size) if size <= 64 else print_long(row, size)
        core = fold(core + (load(row + size - 8) if size > 8 else K0), load(row) if size >= 8 else K0)
        out[i] = core - 2 if core < 2 else core
    return result
