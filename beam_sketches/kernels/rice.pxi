from beam_sketches.kernels import rice

cdef uint64_t SCALE_TOP = rice.SCALE_TOP, SCALE_BOTTOM = rice.SCALE_BOTTOM


cdef struct Gaps:
    const uint8_t* marks  # the quotients, in unary
    const uint8_t* remainders
    uint64_t remainder_at, mark_at, word, word_at  # in bits; `word` holds marks not yet used


cdef inline bint flip_column(
    Gaps* gaps, Py_ssize_t count, int width, uint64_t* words, uint64_t size, uint64_t bit
) noexcept nogil:
    cdef uint64_t word = gaps.word, at = gaps.remainder_at, mask = (1ULL << width) - 1
    cdef uint64_t place, passed = gaps.mark_at, stop = passed - 1, rest = -1
    cdef uint64_t word_at = gaps.word_at
    cdef const uint8_t* remainders = gaps.remainders
    cdef Py_ssize_t _
    for _ in range(count):
        while not word:
            word_at += 64
            word = load(gaps.marks + (word_at >> 3))
        stop, word = word_at + trailing_zeros(word), word & (word - 1)
        if width:
            rest += load(remainders + (at >> 3)) >> (at & 7) & mask
            at += width
        rest += 1
        place, passed = ((stop - passed) << width) + rest, passed + 1
        if place >= size:
            return False
        words[place] ^= bit
    gaps.word, gaps.word_at, gaps.remainder_at, gaps.mark_at = word, word_at, at, stop + 1
    return True


def unpack_columns(data, header, unary, Py_ssize_t size):
    cdef View rest = view_of(data, 1), heads = view_of(header, 8), stops = view_of(unary, 1)
    require(heads.size <= 64 and 0 < size <= 2**30, "a bitmap is too wide")
    cdef const uint64_t* head = <uint64_t*>heads.at
    cdef Py_ssize_t i, column, bits = 0, rare = 0, found = 0
    cdef int widths[64]
    cdef uint64_t flipped = 0, count
    for column in range(heads.size):
        require(head[column] <= <uint64_t>size + 1, "a column has too many bits")
        count = head[column] >> 1
        widths[column] = 63 - leading_zeros(
            SCALE_TOP * (2 * size - count) // max(SCALE_BOTTOM * count, 1ULL) << 1 | 1
        )
        bits, rare = bits + count * widths[column], rare + count
        flipped |= (head[column] & 1) << column
    require((bits + 7) // 8 <= rest.size, "it is cut short")
    # Copied with padding, so that whole words can be loaded.
    cdef bytes ones = (<char*>stops.at)[:stops.size] + bytes(8)
    cdef bytes packed = (<char*>rest.at)[:(bits + 7) // 8] + bytes(8)
    cdef const uint8_t* marks = ones
    cdef const uint8_t* remainders = packed
    for i in range(0, stops.size, 8):
        found += count_ones(load(marks + i))
    require(found == rare, "its gaps do not add up")
    result = empty(size, UINT64)
    cdef View view = view_of(result, 8)
    cdef uint64_t* words = <uint64_t*>view.at
    cdef Gaps gaps = Gaps(marks, remainders, 0, 0, 0, -64)
    for i in range(size):
        words[i] = flipped
    for column in range(heads.size):
        require(flip_column(&gaps, head[column] >> 1, widths[column], words, size, 1ULL << column),
                "a bit is outside its column")
    return result, (bits + 7) // 8
