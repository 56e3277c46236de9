def unite_tokens(held, new):
    cdef View one = view_of(held, 8), two = view_of(new, 8)
    result = empty(one.size + two.size, UINT64)
    cdef View view = view_of(result, 8)
    cdef uint64_t* out = <uint64_t*>view.at
    cdef Py_ssize_t i, count = min(view.size, 1)
    merge_runs(<uint64_t*>one.at, one.size, <uint64_t*>two.at, two.size, out)
    cdef uint64_t token, last = out[0] if count else 0
    for i in range(1, view.size):
        out[count] = token = out[i]
        count, last = count + (token != last), token
    return result if count == view.size else result[:count].copy()


def pack_tokens(tokens, Py_ssize_t width):
    require(0 < width <= 8, "a token has 1 to 8 bytes")
    cdef View view = view_of(tokens, 8)
    cdef bytearray packed = bytearray(view.size * width + 8)
    cdef char* out = packed
    cdef Py_ssize_t i
    for i in range(view.size):
        memcpy(out + i * width, <uint64_t*>view.at + i, 8)
    return out[:view.size * width]


def unpack_tokens(data, Py_ssize_t count, Py_ssize_t width):
    cdef View view = view_of(data, 1)
    require(0 < width <= 8 and 0 <= count <= view.size // width, "it is cut short")
    result = empty(count, UINT64)
    cdef View target = view_of(result, 8)
    cdef uint64_t* out = <uint64_t*>target.at
    cdef Py_ssize_t i
    cdef bint rising = True
    for i in range(count):
        out[i] = load_short(<uint8_t*>view.at + i * width, width)
    for i in range(1, count):
        rising &= out[i] > out[i - 1]
    require(rising, "its hashes are out of order")
    return result, count * width


def keep_below(const uint64_t[::1] tokens, uint64_t limit):
    cdef Py_ssize_t i, kept = 0, rows = tokens.shape[0]
    result = empty(rows, UINT64)
    cdef View view = view_of(result, 8)
    cdef uint64_t* out = <uint64_t*>view.at
    cdef const uint64_t* given = &tokens[0]
    with nogil:
        for i in range(rows):
            out[kept] = given[i]
            kept += given[i] < limit
    return result[:kept]
