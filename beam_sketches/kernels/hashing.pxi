from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from cpython.exc cimport PyErr_Clear
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.long cimport PyLong_AsLongLongAndOverflow

cdef extern from "Python.h":
    const char* PyUnicode_AsUTF8AndSize(object, Py_ssize_t*) noexcept

ctypedef fused offset_t:
    int32_t
    int64_t

cdef struct Seeds:
    uint64_t text, binary, integer, real, record

cdef enum:
    MAX_MEMBERS = 16  # of a tuple that is hashed on the stack; Python takes longer ones


cdef inline uint64_t rotate(uint64_t x, int by) noexcept nogil:
    return (x << by) | (x >> (64 - by))


cdef inline uint64_t avalanche(uint64_t x) noexcept nogil:
    x = (x ^ (x >> 33)) * 0xff51afd7ed558ccdULL
    x = (x ^ (x >> 33)) * 0xc4ceb9fe1a85ec53ULL
    return x ^ (x >> 33)


cdef inline uint64_t scramble_low(uint64_t word) noexcept nogil:
    return rotate(word * 0x87c37b91114253d5ULL, 31) * 0x4cf5ad432745937fULL


cdef inline uint64_t scramble_high(uint64_t word) noexcept nogil:
    return rotate(word * 0x4cf5ad432745937fULL, 33) * 0x87c37b91114253d5ULL


cdef inline uint64_t load(const uint8_t* data) noexcept nogil:
    cdef uint64_t word
    memcpy(&word, data, 8)
    return word


cdef inline uint64_t load_short(const uint8_t* data, size_t size) noexcept nogil:
    # Up to 8 bytes by overlapping reads: no loop, and nothing past the end.
    cdef uint32_t first, last
    if size >= 4:
        memcpy(&first, data, 4)
        memcpy(&last, data + size - 4, 4)
        return first | (<uint64_t>last << (8 * (size - 4)))
    if size == 0:
        return 0
    return (data[0] | (<uint64_t>data[size >> 1] << (8 * (size >> 1)))
            | (<uint64_t>data[size - 1] << (8 * (size - 1))))


cdef inline void finish(uint64_t low, uint64_t high, uint64_t size, uint64_t* out) noexcept nogil:
    low ^= size
    high ^= size
    low += high
    high = avalanche(high + low)
    low = avalanche(low) + high
    out[0] = low
    out[1] = high + low


cdef inline void murmur_word(uint64_t word, uint64_t seed, uint64_t* out) noexcept nogil:
    finish(seed ^ scramble_low(word), seed, 8, out)


cdef inline void murmur(
    const uint8_t* data, size_t size, uint64_t seed, uint64_t* out
) noexcept nogil:
    cdef uint64_t low = seed, high = seed
    cdef size_t left = size
    while left >= 16:
        low = (rotate(low ^ scramble_low(load(data)), 27) + high) * 5 + 0x52dce729ULL
        high = (rotate(high ^ scramble_high(load(data + 8)), 31) + low) * 5 + 0x38495ab5ULL
        data += 16
        left -= 16
    if left > 8:
        low ^= scramble_low(load(data))
        high ^= scramble_high(load(data + left - 8) >> (8 * (16 - left)))
    else:
        low ^= scramble_low(load_short(data, left))
    finish(low, high, size, out)


cdef inline void murmur_float(
    double value, uint64_t integer_seed, uint64_t real_seed, uint64_t* out
) noexcept nogil:
    if -9223372036854775808.0 <= value < 9223372036854775808.0 and <double><int64_t>value == value:
        murmur_word(<uint64_t><int64_t>value, integer_seed, out)
    else:
        murmur_word(load(<const uint8_t*>&value), real_seed, out)


cdef inline void murmur_words(
    const uint8_t* data, Py_ssize_t count, uint64_t seed, uint64_t* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        murmur_word(load(data + 8 * i), seed, out + 2 * i)


cdef WIDE murmur_words_wide(
    const uint8_t* data, Py_ssize_t count, uint64_t seed, uint64_t* out
) noexcept nogil:
    murmur_words(data, count, seed, out)


def hash_fixed(const uint8_t[:, ::1] rows, uint32_t seed):
    cdef Py_ssize_t i, count = rows.shape[0], width = rows.shape[1]
    result = np.empty((count, 2), np.uint64)
    cdef uint64_t[:, ::1] view = result
    cdef uint64_t* out = &view[0, 0]
    cdef const uint8_t* data = &rows[0, 0]
    with nogil:
        if width == 8 and has_wide():
            murmur_words_wide(data, count, seed, out)
        elif width == 8:
            murmur_words(data, count, seed, out)
        else:
            for i in range(count):
                murmur(data + width * i, width, seed, out + 2 * i)
    return result


def hash_floats(const double[::1] values, uint32_t integer_seed, uint32_t real_seed):
    cdef Py_ssize_t i
    result = np.empty((values.shape[0], 2), np.uint64)
    cdef uint64_t[:, ::1] out = result
    with nogil:
        for i in range(values.shape[0]):
            murmur_float(values[i], integer_seed, real_seed, &out[i, 0])
    return result


def hash_slices(const uint8_t[::1] data, const offset_t[::1] offsets, uint32_t seed):
    require(offsets.shape[0] > 0, "offsets must not be empty")
    cdef Py_ssize_t i, count = offsets.shape[0] - 1
    cdef int64_t start, end
    cdef bint sound = True
    result = np.empty((count, 2), np.uint64)
    cdef uint64_t[:, ::1] view = result
    cdef uint64_t* out = &view[0, 0]
    with nogil:
        for i in range(count):
            start, end = offsets[i], offsets[i + 1]
            if not 0 <= start <= end <= data.shape[0]:
                sound = False
                break
            murmur(&data[0] + start, end - start, seed, out + 2 * i)
    require(sound, "offsets run backwards or outside the data")
    return result


cdef inline bint murmur_scalar(object item, Seeds* seeds, uint64_t* out) noexcept:
    cdef Py_ssize_t size
    cdef const char* text
    cdef int overflow
    cdef int64_t whole
    cdef double real
    if type(item) is str:
        text = PyUnicode_AsUTF8AndSize(item, &size)
        if text == NULL:  # a lone surrogate
            PyErr_Clear()
            return False
        murmur(<const uint8_t*>text, size, seeds.text, out)
        return True
    if type(item) is int or type(item) is bool:
        whole = PyLong_AsLongLongAndOverflow(item, &overflow)
        murmur_word(<uint64_t>whole, seeds.integer, out)
        return overflow == 0
    if type(item) is float:
        real = PyFloat_AS_DOUBLE(item)
        murmur_float(real, seeds.integer, seeds.real, out)
        return real == real
    if type(item) is bytes:
        murmur(<const uint8_t*>PyBytes_AS_STRING(item), PyBytes_GET_SIZE(item), seeds.binary, out)
        return True
    return False


cdef bint murmur_tuple(tuple item, Seeds* seeds, uint64_t* out) noexcept:
    cdef uint64_t members[2 * MAX_MEMBERS]
    cdef Py_ssize_t i, count = len(item)
    if count > MAX_MEMBERS:
        return False
    for i in range(count):
        if not murmur_scalar(item[i], seeds, members + 2 * i):
            return False
    murmur(<const uint8_t*>members, 16 * count, seeds.record, out)
    return True


def hash_objects(list items not None, seeds, digest):
    cdef Py_ssize_t i, count = len(items)
    cdef Seeds known
    known.text, known.binary, known.integer, known.real, known.record = seeds
    result = np.empty((count, 2), np.uint64)
    cdef uint64_t[:, ::1] view = result
    cdef uint64_t* out = &view[0, 0]
    cdef bytes found
    missing = []
    for i in range(count):
        item = items[i]
        if murmur_scalar(item, &known, out + 2 * i):
            continue
        if type(item) is tuple and murmur_tuple(<tuple>item, &known, out + 2 * i):
            continue
        found = None if item is None else digest(item, seeds)
        require(len(items) == count, "the list changed while it was hashed")
        if found is None:
            out[2 * i] = out[2 * i + 1] = 0
            missing.append(i)
        else:
            require(len(found) == 16, "a digest is 16 bytes")
            memcpy(out + 2 * i, PyBytes_AS_STRING(found), 16)
    return result, missing
