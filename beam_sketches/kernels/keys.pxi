cdef struct Slot:
    uint64_t low
    uint32_t high
    int32_t number  # plus one, so that an empty slot is zero

cdef enum:
    FIRST_SLOTS = 64
    SMALL_TABLE_SLOTS = 65536  # a megabyte; up to here a table is kept a quarter full, not half


@cython.final
cdef class KeyNumbers:
    cdef View table
    cdef uint64_t mask
    cdef int32_t count, skipped

    def __cinit__(self):
        self.table, self.mask = view_of(zeros(2 * FIRST_SLOTS, UINT64), 8), FIRST_SLOTS - 1

    @property
    def nbytes(self):
        return 8 * self.table.size

    def skip(self, int32_t count):
        require(0 <= count < 2**30 - self.skipped, "there must be fewer than 2**30 keys")
        self.skipped += count

    cdef int grow(self) except -1:
        require(self.count < 2**30, "there must be fewer than 2**30 keys")
        cdef uint64_t i, at, mask = 2 * self.mask + 1
        cdef View table = view_of(zeros(2 * (mask + 1), UINT64), 8)
        cdef Slot* old = <Slot*>self.table.at
        cdef Slot* new = <Slot*>table.at
        with nogil:
            for i in range(self.mask + 1):
                if old[i].number:
                    at = old[i].low & mask
                    while new[at].number:
                        at = (at + 1) & mask
                    new[at] = old[i]
        self.table, self.mask = table, mask
        return 0

    def number(self, hashes):
        cdef View view = view_of(hashes, 8)
        cdef Py_ssize_t i = 0, found = 0, rows = len(hashes)
        require(view.size == 2 * rows, "hashes must be pairs")
        codes_array, firsts_array = empty(rows, INT32), empty(rows, INT64)
        cdef View codes_view = view_of(codes_array, 4), firsts_view = view_of(firsts_array, 8)
        cdef const uint64_t* pairs = <uint64_t*>view.at
        cdef int32_t* codes = <int32_t*>codes_view.at
        cdef int64_t* firsts = <int64_t*>firsts_view.at
        cdef Slot* slots
        cdef uint64_t at, low, mask
        cdef uint32_t high
        cdef int32_t count, room, skipped = self.skipped
        while i < rows:
            slots, mask, count = <Slot*>self.table.at, self.mask, self.count
            room = mask // (4 if mask < SMALL_TABLE_SLOTS else 2)
            with nogil:
                while i < rows and count <= room:
                    if i + PREFETCH_ROWS < rows:
                        prefetch(slots + (pairs[2 * (i + PREFETCH_ROWS)] & mask))
                    low, high = pairs[2 * i], <uint32_t>pairs[2 * i + 1]
                    at = low & mask
                    while slots[at].number and (slots[at].low != low or slots[at].high != high):
                        at = (at + 1) & mask
                    if not slots[at].number:
                        count += 1
                        slots[at].low, slots[at].high, slots[at].number = low, high, count + skipped
                        firsts[found] = i
                        found += 1
                    codes[i] = slots[at].number - 1
                    i += 1
            self.count = count
            if count > room:
                self.grow()
        return codes_array, firsts_array[:found]


def look_up_small(const offset_t[::1] values, const int32_t[::1] table):
    cdef Py_ssize_t i, rows = values.shape[0]
    cdef uint64_t value, size = table.shape[0]
    found_array = empty(rows, INT32)
    cdef View view = view_of(found_array, 4)
    cdef int32_t* found = <int32_t*>view.at
    cdef const offset_t* given = &values[0]
    cdef const int32_t* entries = &table[0]
    cdef int32_t entry, signs = 0
    cdef offset_t outside = 0, last = min(table.shape[0], 2**31 - 1) - 1
    with nogil:
        for i in range(rows):  # vectorised, which a check beside each lookup would not be
            outside |= given[i] | <offset_t>(<uint64_t>last - <uint64_t>given[i])
        if outside >= 0:
            for i in range(rows):
                entry = entries[given[i]]
                found[i] = entry
                signs |= entry
        else:
            signs = -1
            for i in range(rows):
                value = <uint64_t><int64_t>given[i]
                found[i] = entries[value] if value < size else -1
        if signs < 0:
            for i in range(rows):
                found[i] = max(found[i], -1)
    return found_array, np.flatnonzero(found_array < 0) if signs < 0 else empty(0, INT64)


def number_small(const offset_t[::1] values, int32_t[::1] table, int32_t first):
    cdef Py_ssize_t i, rows = values.shape[0], found = 0
    cdef uint64_t value, size = table.shape[0]
    codes_array, firsts_array = empty(rows, INT32), empty(rows, INT64)
    cdef View codes_view = view_of(codes_array, 4), firsts_view = view_of(firsts_array, 8)
    cdef int32_t* codes = <int32_t*>codes_view.at
    cdef int64_t* firsts = <int64_t*>firsts_view.at
    cdef const offset_t* given = &values[0]
    cdef int32_t* entries = &table[0]
    cdef bint sound = True
    with nogil:
        for i in range(rows):
            if i + PREFETCH_ROWS < rows:
                prefetch(entries + given[i + PREFETCH_ROWS])
            value = <uint64_t><int64_t>given[i]
            if value >= size:
                sound = False
                break
            if entries[value] < 0:
                entries[value], firsts[found] = first + found, i
                found += 1
            codes[i] = entries[value]
    require(sound, "a value is outside the table")
    return codes_array, firsts_array[:found]


def count_codes(const int32_t[::1] codes, int64_t[::1] counts):
    cdef Py_ssize_t i, rows = codes.shape[0]
    cdef uint64_t groups = counts.shape[0]
    cdef const int32_t* code = &codes[0]
    cdef int64_t* count = &counts[0]
    cdef bint sound = True
    with nogil:
        for i in range(rows):
            if <uint64_t><int64_t>code[i] >= groups:
                sound = False
                break
            count[code[i]] += 1
    require(sound, "a code is outside the groups")


def scatter_words(const int32_t[::1] codes, words, int64_t[::1] cursors, out):
    require(words.dtype == out.dtype and out.dtype.kind in "iuf", "words are numbers")
    require(out.flags.writeable, "the output is read-only")
    cdef View given = view_of(words, 8), target = view_of(out, 8)
    cdef Py_ssize_t i, rows = codes.shape[0]
    cdef uint64_t place, largest = 0, groups = cursors.shape[0], size = target.size
    cdef const int32_t* code = &codes[0]
    cdef const uint64_t* source = <uint64_t*>given.at
    cdef uint64_t* into = <uint64_t*>target.at
    cdef int64_t* cursor = &cursors[0]
    cdef uint32_t most = 0
    cdef bint sound = True
    for i in range(rows):
        most = max(most, <uint32_t>code[i])
    require(given.size == rows and (most < groups or not rows), "a code is outside the groups")
    with nogil:
        for i in range(rows):
            # With many groups, both the cursor and the place it names would wait for memory.
            if i + 3 * PREFETCH_ROWS < rows:
                prefetch(cursor + code[i + 3 * PREFETCH_ROWS])
                prefetch(into + cursor[code[i + 2 * PREFETCH_ROWS]])
            place = cursor[code[i]]
            if place >= size:
                sound = False
                break
            into[place], cursor[code[i]] = source[i], place + 1
    require(sound, "a cursor is outside the output")


cdef int check_slices(
    const int32_t[::1] codes, Py_ssize_t groups, const int32_t[::1] offsets, Py_ssize_t size
) except -1:
    cdef Py_ssize_t i, rows = codes.shape[0]
    cdef const int32_t* edges = &offsets[0]
    cdef int backwards = 0
    check_groups(codes, groups, offsets.shape[0] - 1)
    for i in range(rows):
        backwards |= edges[i] > edges[i + 1]
    return require(
        not backwards and edges[0] >= 0 and edges[rows] <= size,
        "offsets run backwards or outside the data",
    )


def count_lengths(const int32_t[::1] codes, const int32_t[::1] offsets, int64_t[::1] totals):
    cdef Py_ssize_t i
    check_slices(codes, totals.shape[0], offsets, 2**31 - 1)
    cdef const int32_t* code = &codes[0]
    cdef const int32_t* edges = &offsets[0]
    cdef int64_t* total = &totals[0]
    with nogil:
        for i in range(codes.shape[0]):
            total[code[i]] += edges[i + 1] - edges[i]


cdef inline void copy_exactly(uint8_t* out, const uint8_t* source, Py_ssize_t size) noexcept nogil:
    """Short strings take four moves that may overlap, so that their lengths cause no branches."""
    cdef Py_ssize_t last = size - 4, middle = (size >> 3) * 4
    if 4 <= size < 16:
        memcpy(out, source, 4)
        memcpy(out + middle, source + middle, 4)
        memcpy(out + last - middle, source + last - middle, 4)
        memcpy(out + last, source + last, 4)
    else:
        memcpy(out, source, size)


def scatter_slices(
    const int32_t[::1] codes, const uint8_t[::1] data, const int32_t[::1] offsets,
    int64_t[:, ::1] cursors, uint8_t[::1] out, int32_t[::1] out_offsets,
):
    cdef Py_ssize_t i, rows = codes.shape[0]
    check_slices(codes, cursors.shape[0], offsets, data.shape[0])
    require(cursors.shape[1] == 2, "a cursor is a row and a byte")
    cdef const int32_t* code = &codes[0]
    cdef const int32_t* edges = &offsets[0]
    cdef const uint8_t* source = &data[0]
    cdef uint8_t* into = &out[0]
    cdef int32_t* starts = &out_offsets[0]
    cdef int64_t* first = &cursors[0, 0]
    cdef int64_t* cursor
    cdef int64_t row, place, size, room = out.shape[0], most_rows = out_offsets.shape[0]
    cdef bint sound = True
    with nogil:
        for i in range(rows):
            if i + 3 * PREFETCH_ROWS < rows:
                prefetch(first + 2 * <Py_ssize_t>code[i + 3 * PREFETCH_ROWS])
                cursor = first + 2 * <Py_ssize_t>code[i + 2 * PREFETCH_ROWS]
                prefetch(starts + cursor[0])
                prefetch(into + cursor[1] + 8)
            cursor = first + 2 * <Py_ssize_t>code[i]
            row, place, size = cursor[0], cursor[1], edges[i + 1] - edges[i]
            if not (0 <= place <= room - size and 0 <= row < most_rows):
                sound = False
                break
            copy_exactly(into + place, source + edges[i], size)
            starts[row], cursor[0], cursor[1] = place, row + 1, place + size
    require(sound, "a cursor is outside the output")


def scatter_segments(
    const int32_t[::1] codes, const int64_t[::1] ends, words, int64_t[::1] cursors, out
):
    require(words.dtype == out.dtype and out.dtype.kind in "iuf", "words are numbers")
    require(out.flags.writeable, "the output is read-only")
    cdef View given = view_of(words, 8), target = view_of(out, 8)
    cdef Py_ssize_t i, place, size, start = 0
    check_groups(codes, cursors.shape[0], ends.shape[0])
    cdef bint sound = True
    with nogil:
        for i in range(ends.shape[0]):
            place, size = cursors[codes[i]], ends[i] - start
            sound = start <= ends[i] <= given.size and 0 <= place <= target.size - size
            if not sound:
                break
            memcpy(<uint64_t*>target.at + place, <uint64_t*>given.at + start, 8 * size)
            cursors[codes[i]], start = place + size, ends[i]
    require(sound and start == given.size, "a cursor is outside the output")
