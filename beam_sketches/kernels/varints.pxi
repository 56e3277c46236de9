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


def pack_texts(list values not None, uint8_t tag):
    cdef bytearray out = bytearray()
    cdef bytes encoded
    cdef size_t size
    for value in values:
        if type(value) is not str:
            return None
        encoded = (<str>value).encode("utf-8", "surrogatepass")
        size = len(encoded)
        out.append(tag)
        while size >= 128:
            out.append(size & 127 | 128)
            size >>= 7
        out.append(size)
        out += encoded
    return bytes(out)


def unpack_texts(const uint8_t[::1] data, Py_ssize_t count, uint8_t tag):
    cdef list found = []
    cdef Py_ssize_t size, at = 0
    while len(found) < count and at + 2 <= data.shape[0] and data[at] == tag:
        size = data[at + 1]
        if size > 127 or at + 2 + size > data.shape[0]:
            break
        found.append(PyUnicode_DecodeUTF8(<const char*>&data[at] + 2, size, "surrogatepass"))
        at += 2 + size
    return found, at
