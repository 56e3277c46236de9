cdef inline uint64_t bytes_equal_to(uint64_t word, uint8_t byte) noexcept nogil:
    """The top bit of each such byte."""
    cdef uint64_t low = 0x7F7F7F7F7F7F7F7FULL
    word ^= 0x0101010101010101ULL * byte
    return ~(((word & low) + low) | word | low)


cdef Py_ssize_t count_bytes(const uint8_t* text, Py_ssize_t size, uint8_t byte) noexcept nogil:
    cdef Py_ssize_t i, start = 0, total = 0
    cdef uint8_t some  # a byte, so that the compiler counts many at once
    while start + 128 <= size:
        some = 0
        for i in range(128):
            some += text[start + i] == byte
        start, total = start + 128, total + some
    for i in range(start, size):
        total += text[i] == byte
    return total


def find_fields(const uint8_t[::1] data, uint8_t delimiter, Py_ssize_t width):
    cdef Py_ssize_t i, size = data.shape[0], found = 0, breaks, fields
    require(0 < size < 2**31 and width > 0, "there must be some text and a column")
    cdef const uint8_t* text = &data[0]
    with nogil:
        breaks, fields = count_bytes(text, size, 10), count_bytes(text, size, delimiter)
    if text[size - 1] != 10 or delimiter in (0, 10) or fields != breaks * (width - 1):
        return None
    result = empty(fields + breaks + 2, INT32)
    cdef View view = view_of(result, 4)
    cdef int32_t* starts = <int32_t*>view.at
    cdef uint64_t word, marks
    cdef bint is_even = True
    starts[0] = 0
    with nogil:
        i = 0
        while i < size:
            word = load(text + i) if i + 8 <= size else load_short(text + i, size - i)
            marks = bytes_equal_to(word, 10) | bytes_equal_to(word, delimiter)
            # Two are written whether they are there or not, which saves most wrong branches.
            starts[found + 1] = i + 1 + (trailing_zeros(marks | 1ULL << 63) >> 3)
            found += marks != 0
            marks &= marks - 1
            starts[found + 1] = i + 1 + (trailing_zeros(marks | 1ULL << 63) >> 3)
            found += marks != 0
            marks &= marks - 1
            while marks:
                found += 1
                starts[found] = i + 1 + (trailing_zeros(marks) >> 3)
                marks &= marks - 1
            i += 8
        for i in range(breaks):
            is_even &= text[starts[(i + 1) * width] - 1] == 10
    return result[:found + 1] if is_even else None


def take_fields(const uint8_t[::1] data, const int32_t[::1] starts, Py_ssize_t column, Py_ssize_t width):
    require(0 <= column < width and starts.shape[0] > 0, "there is no such column")
    cdef Py_ssize_t i, size, used = 0, rows = (starts.shape[0] - 1) // width
    offsets = empty(rows + 1, INT32)
    cdef View offsets_view = view_of(offsets, 4)
    cdef int32_t* ends = <int32_t*>offsets_view.at
    cdef const int32_t* own = &starts[0] + column
    cdef const uint8_t* source = &data[0]
    cdef bint sound = True
    ends[0] = 0
    with nogil:
        for i in range(rows):
            size = <Py_ssize_t>own[i * width + 1] - own[i * width] - 1
            sound &= (used <= own[i * width]) & (size >= 0) & (own[i * width + 1] <= data.shape[0])
            used += size
            ends[i + 1] = used
    require(sound, "the fields run backwards or outside the data")
    text = empty(used + SHORT_STRING, UINT8)
    cdef View text_view = view_of(text, 1)
    cdef uint8_t* out = <uint8_t*>text_view.at
    with nogil:
        for i in range(rows):
            if i + PREFETCH_ROWS < rows:
                prefetch(source + own[(i + PREFETCH_ROWS) * width])
            copy_string(out + ends[i], source + own[i * width], ends[i + 1] - ends[i], source + data.shape[0])
    return text[:used], offsets


cdef inline uint64_t stir(uint64_t a, uint64_t b) noexcept nogil:
    return a * b ^ multiply_high(a, b)


cdef struct Entry:
    uint64_t head, tail  # its first and last 8 bytes, which for most text is all of it
    int32_t size, start


def number_slices(const uint8_t[::1] data, const int32_t[::1] offsets):
    cdef Py_ssize_t i, j, found = 0, count = offsets.shape[0] - 1
    require(0 <= count < 2**29, "there must be fewer than 2**29 slices")
    cdef uint64_t slot, mixed, mask = 63
    while mask < <uint64_t>(2 * count):
        mask = 2 * mask + 1
    numbers_array, firsts_array = empty(count, INT32), empty(count, INT64)
    cdef View numbers_view = view_of(numbers_array, 4), firsts_view = view_of(firsts_array, 8)
    cdef View table = view_of(zeros(mask + 1, INT32), 4)
    cdef View known = view_of(empty(3 * count, INT64), 8)
    cdef int32_t* numbers = <int32_t*>numbers_view.at
    cdef int32_t* slots = <int32_t*>table.at  # a number, plus one
    cdef Entry* entries = <Entry*>known.at
    cdef Entry own
    cdef Entry* other
    cdef const uint8_t* text = &data[0]
    cdef const uint8_t* at
    cdef bint sound = True
    with nogil:
        for i in range(count):
            sound = 0 <= offsets[i] <= offsets[i + 1] <= data.shape[0]
            if not sound:
                break
            own.start, own.size = offsets[i], offsets[i + 1] - offsets[i]
            at = text + own.start
            if own.size >= 8:
                own.head, own.tail = load(at), load(at + own.size - 8)
            elif own.start + 8 <= data.shape[0]:
                own.head, own.tail = load(at) & ((1ULL << 8 * own.size) - 1), 0
            else:
                own.head, own.tail = load_short(at, own.size), 0
            mixed, j = own.head + own.size, 8
            while j + 8 < own.size:
                mixed, j = stir(mixed, 0x9E3779B97F4A7C15ULL) ^ load(at + j), j + 8
            slot = stir(stir(mixed, 0x9E3779B97F4A7C15ULL) ^ own.tail, 0xff51afd7ed558ccdULL) & mask
            while slots[slot]:
                other = entries + slots[slot] - 1
                if (other.head == own.head) & (other.tail == own.tail) & (other.size == own.size):
                    if own.size <= 16 or not memcmp(text + other.start + 8, at + 8, own.size - 16):
                        break
                slot = (slot + 1) & mask
            else:
                entries[found], (<int64_t*>firsts_view.at)[found] = own, i
                found += 1
                slots[slot] = found
            numbers[i] = slots[slot] - 1
    require(sound, "offsets run backwards or outside the data")
    return numbers_array, firsts_array[:found]
