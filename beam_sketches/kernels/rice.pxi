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
            481 * (2 * size - count) // max(2000 * count, 1ULL) << 1 | 1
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
    cdef uint64_t word = 0, at = 0, stop, before = 0, place, base = -64, bit, mask
    cdef int width
    for i in range(size):
        words[i] = flipped
    for column in range(heads.size):
        width, place, bit = widths[column], -1, 1ULL << column
        mask = (1ULL << width) - 1
        for i in range(<Py_ssize_t>(head[column] >> 1)):
            while not word:
                base += 64
                word = load(marks + base // 8)
            stop = base + trailing_zeros(word)
            word &= word - 1
            place += 1 + ((stop - before) << width) + (load(remainders + at // 8) >> at % 8 & mask)
            before, at = stop + 1, at + width
            if place >= <uint64_t>size:
                raise ValueError("a bit is outside its column")
            words[place] ^= bit
    return result, (bits + 7) // 8
