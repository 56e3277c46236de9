from cpython.unicode cimport PyUnicode_DecodeUTF8


def pack_varints(const uint64_t[::1] values):
    cdef uint8_t[::1] out = np.empty(10 * values.shape[0] + 1, np.uint8)
    cdef Py_ssize_t i, size = 0
    cdef uint64_t value
    for i in range(values.shape[0]):
        value = values[i]
        while value >= 128:
            out[size] = <uint8_t>value | 128
            size += 1
            value >>= 7
        out[size] = <uint8_t>value
        size += 1
    return (<char*>&out[0])[:size]


cdef inline Py_ssize_t read_varint(const uint8_t* data, Py_ssize_t left, uint64_t* out) except -1:
    cdef Py_ssize_t size = 0
    cdef uint64_t value = 0, byte = 128
    while byte >= 128:
        if size == left:
            raise ValueError("the numbers are cut short")
        byte = data[size]
        if size == 9 and byte > 1:
            raise ValueError("a number is wider than 64 bits")
        value |= (byte & 127) << 7 * size
        size += 1
    out[0] = value
    return size


cdef inline uint64_t unzigzag(uint64_t value) noexcept nogil:
    return (value >> 1) ^ -(value & 1)


cdef inline void widen_signed(const uint8_t* data, uint64_t* out) noexcept nogil:
    cdef uint8_t copied[32]  # so that the compiler knows it is not `out`
    cdef int i
    memcpy(copied, data, 32)
    for i in range(32):
        out[i] = <int64_t><signed char>((copied[i] >> 1) ^ -(copied[i] & 1))


cdef WIDE widen_signed_wide(const uint8_t* data, uint64_t* out) noexcept nogil:
    widen_signed(data, out)


def unpack_varints(data, Py_ssize_t count):
    cdef View view = view_of(data, 1)
    require(0 <= count <= view.size, "the numbers are cut short")
    result = empty(count, UINT64)
    cdef View out = view_of(result, 8)
    cdef Py_ssize_t i, at = 0
    for i in range(count):
        at += read_varint(<uint8_t*>view.at + at, view.size - at, <uint64_t*>out.at + i)
    return result, at


def unpack_signed(data, Py_ssize_t count):
    cdef View view = view_of(data, 1)
    require(0 <= count <= view.size, "the numbers are cut short")
    result = empty(count, INT64)
    cdef View target = view_of(result, 8)
    cdef const uint8_t* stored = <uint8_t*>view.at
    cdef uint64_t* out = <uint64_t*>target.at
    cdef Py_ssize_t run, i = 0, at = 0, size = view.size
    cdef uint64_t value, long_ones, bits = 127
    cdef bint wide = has_wide()
    while i < count:
        # Most counters take one byte. Decode 32 as if all did, and keep those before any other.
        if i + 32 <= count and at + 32 <= size:
            if wide:
                widen_signed_wide(stored + at, out + i)
            else:
                widen_signed(stored + at, out + i)
            run, long_ones = 0, 0
            while run < 32 and not long_ones:
                long_ones = load(stored + at + run) & LOW_BITS << 7
                run += trailing_zeros(long_ones) // 8 if long_ones else 8
            i, at = i + run, at + run
            if run == 32:
                continue
        at += read_varint(stored + at, size - at, &value)
        out[i], bits = unzigzag(value), bits | value
        i += 1
    return (result, (bits >> 1) + 1), at


def pack_texts(list values not None, uint8_t tag):
    cdef bytearray out = bytearray(16 * len(values))
    cdef Py_ssize_t size, left, at = 0
    cdef const char* text
    cdef uint8_t* packed
    for value in values:
        if type(value) is not str:
            return None
        text = PyUnicode_AsUTF8AndSize(value, &size)
        if text == NULL:
            PyErr_Clear()
            encoded = (<str>value).encode("utf-8", "surrogatepass")
            text, size = encoded, len(encoded)
        if at + size + 11 > len(out):
            out += bytes(len(out) + size + 11)
        packed, left = out, size
        packed[at] = tag
        while left >= 128:
            at += 1
            packed[at] = left & 127 | 128
            left >>= 7
        packed[at + 1] = left
        memcpy(packed + at + 2, text, size)
        at += 2 + size
    return (<char*>out)[:at]


def unpack_texts(data, Py_ssize_t count, uint8_t tag):
    cdef View view = view_of(data, 1)
    cdef const uint8_t* stored = <uint8_t*>view.at
    cdef list found = []
    cdef Py_ssize_t size, at = 0
    while len(found) < count and at + 2 <= view.size and stored[at] == tag:
        size = stored[at + 1]
        if size > 127 or at + 2 + size > view.size:
            break
        found.append(PyUnicode_DecodeUTF8(<const char*>stored + at + 2, size, "surrogatepass"))
        at += 2 + size
    return found, at
