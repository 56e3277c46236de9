def drop_masked(const offset_t[::1] values, const uint8_t[::1] mask):
    cdef Py_ssize_t i, kept = 0, rows = values.shape[0]
    require(mask.shape[0] == rows, "the lengths differ")
    result = empty(rows, INT32 if offset_t is int32_t else INT64)
    cdef View view = view_of(result, sizeof(offset_t))
    cdef offset_t* out = <offset_t*>view.at
    cdef const offset_t* value = &values[0]
    cdef const uint8_t* flag = &mask[0]
    with nogil:
        for i in range(rows):
            out[kept] = value[i]
            kept += flag[i] == 0
    return result[:kept]


def replace_masked(const offset_t[::1] values, const uint8_t[::1] mask, int64_t new):
    cdef Py_ssize_t i, rows = values.shape[0]
    cdef offset_t chosen
    require(mask.shape[0] == rows, "the lengths differ")
    result = empty(rows, INT32 if offset_t is int32_t else INT64)
    cdef View view = view_of(result, sizeof(offset_t))
    cdef offset_t* out = <offset_t*>view.at
    cdef const offset_t* value = &values[0]
    cdef const uint8_t* flag = &mask[0]
    with nogil:
        for i in range(rows):
            chosen = (0 - <int32_t>flag[i]) >> 31  # all ones; a comparison would become a branch
            out[i] = value[i] ^ ((value[i] ^ <offset_t>new) & chosen)
    return result
