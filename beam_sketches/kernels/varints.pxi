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


def unpack_varints(const uint8_t[::1] data, Py_ssize_t count):
    require(0 <= count <= data.shape[0], "the numbers are cut short")
    result = np.empty(count, np.uint64)
    cdef uint64_t[::1] out = result
    cdef Py_ssize_t i, at = 0
    cdef uint64_t value, byte
    cdef int shift
    for i in range(count):
        value, shift, byte = 0, 0, 128
        while byte >= 128:
            if at == data.shape[0]:
                raise ValueError("the numbers are cut short")
            byte = data[at]
            at += 1
            if shift == 63 and byte > 1:
                raise ValueError("a number is wider than 64 bits")
            value |= (byte & 127) << shift
            shift += 7
        out[i] = value
    return result, at
