cdef enum:
    SHORT_STRING = 32  # one of up to this many bytes is copied with one move, and some overlap


cdef inline void copy_string(
    uint8_t* out, const uint8_t* source, Py_ssize_t size, const uint8_t* source_end
) noexcept nogil:
    """`out` must have room for SHORT_STRING bytes more."""
    if size <= SHORT_STRING and source_end - source >= SHORT_STRING:
        memcpy(out, source, SHORT_STRING)
    else:
        memcpy(out, source, size)


cdef bint fill_from_runs(Cursor* cursor, int width, int32_t* out, uint64_t left) noexcept nogil:
    cdef uint64_t i, header, length, size, taken, whole, mask = (1ULL << width) - 1
    cdef int32_t value
    while left:
        header = next_number(cursor)
        length, size = min(header >> 1, 1ULL << 40), cursor.end - cursor.at
        taken = min(left, 8 * length if header & 1 else length)
        if not (cursor.sound and length):
            return False
        if header & 1:
            if size < (taken * width + 7) // 8:
                return False
            whole = min(taken, (size - 8) * 8 // width) if size >= 8 and width else 0
            for i in range(whole):  # whose words can be loaded without passing the end
                out[i] = load(cursor.at + (i * width >> 3)) >> (i * width & 7) & mask
            for i in range(whole, taken):
                header = load_short(cursor.at + (i * width >> 3), min(8, size - (i * width >> 3)))
                out[i] = header >> (i * width & 7) & mask
            cursor.at += min(size, length * width)
        else:
            if size < <uint64_t>(width + 7) // 8:
                return False
            value = load_short(cursor.at, (width + 7) // 8) & mask
            for i in range(taken):
                out[i] = value
            cursor.at += (width + 7) // 8
        out, left = out + taken, left - taken
    return True


def unpack_runs(const uint8_t[::1] data, int width, Py_ssize_t count):
    require(0 <= width < 32, "a run's values are too wide")
    result = empty(count, INT32)
    cdef View view = view_of(result, 4)
    cdef Cursor cursor = Cursor(&data[0], &data[0] + data.shape[0], True)
    cdef bint sound
    with nogil:
        sound = fill_from_runs(&cursor, width, <int32_t*>view.at, count)
    require(sound, "a run is empty or cut short")
    return result


def split_lengths(const uint8_t[::1] data, Py_ssize_t count):
    require(0 <= 4 * count <= data.shape[0] < 2**31, "a string is cut short")
    text, offsets = empty(data.shape[0] + SHORT_STRING, UINT8), empty(count + 1, INT32)
    cdef View text_view = view_of(text, 1), offsets_view = view_of(offsets, 4)
    cdef uint8_t* out = <uint8_t*>text_view.at
    cdef int32_t* ends = <int32_t*>offsets_view.at
    cdef const uint8_t* at = &data[0]
    cdef const uint8_t* end = at + data.shape[0]
    cdef Py_ssize_t i = 0, used = 0
    cdef uint32_t size
    ends[0] = 0
    with nogil:
        while i < count and end - at >= 4:
            memcpy(&size, at, 4)
            if size > end - at - 4:
                break
            copy_string(out + used, at + 4, size, end)
            at, used, i = at + 4 + size, used + size, i + 1
            ends[i] = used
    require(i == count, "a string is cut short")
    return text[:used], offsets


def take_slices(const uint8_t[::1] data, const int32_t[::1] offsets, const offset_t[::1] rows):
    cdef Py_ssize_t i, count = rows.shape[0], strings = offsets.shape[0] - 1, used = 0
    cdef const int32_t* edges = &offsets[0]
    cdef const offset_t* row = &rows[0]
    new_offsets, starts_array = empty(count + 1, INT32), empty(count, INT32)
    cdef View ends_view = view_of(new_offsets, 4), starts_view = view_of(starts_array, 4)
    cdef int32_t* ends = <int32_t*>ends_view.at
    cdef int32_t* starts = <int32_t*>starts_view.at
    cdef bint inside = True, sound = True
    ends[0] = 0
    with nogil:
        for i in range(count):
            inside &= (row[i] >= 0) & (row[i] < strings)
    require(inside, "a row is outside the offsets")
    with nogil:
        for i in range(count):
            if i + 2 * PREFETCH_ROWS < count:
                prefetch(edges + row[i + 2 * PREFETCH_ROWS])
            starts[i] = edges[row[i]]
            sound &= (0 <= starts[i]) & (starts[i] <= edges[row[i] + 1]) & (edges[row[i] + 1] <= data.shape[0])
            used += edges[row[i] + 1] - starts[i]
            ends[i + 1] = used
    require(sound, "offsets run backwards or outside the data")
    if used >= 2**31:
        raise OverflowError("there is too much text for 32-bit offsets")
    text = empty(used + SHORT_STRING, UINT8)
    cdef View view = view_of(text, 1)
    cdef uint8_t* out = <uint8_t*>view.at
    cdef const uint8_t* source = &data[0]
    with nogil:
        for i in range(count):
            if i + 2 * PREFETCH_ROWS < count:
                prefetch(source + starts[i + 2 * PREFETCH_ROWS])
            copy_string(out + ends[i], source + starts[i], ends[i + 1] - ends[i], source + data.shape[0])
    return text[:used], new_offsets
