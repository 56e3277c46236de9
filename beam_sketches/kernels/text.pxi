# UTF-8 sorts as code points do. A lone surrogate has no UTF-8, and is left to Python.

cdef enum:
    FEW_TEXTS = 64  # Python sorts so few more quickly


cdef inline bint precedes(
    const char* a, Py_ssize_t a_size, const char* b, Py_ssize_t b_size
) noexcept nogil:
    cdef int order = memcmp(a, b, min(a_size, b_size))
    return order < 0 or (order == 0 and a_size < b_size)


def text_range(list values not None):
    cdef const char* text
    cdef const char* low = NULL
    cdef const char* high = NULL
    cdef Py_ssize_t size, low_size = 0, high_size = 0
    least = greatest = None
    for value in values:
        if type(value) is not str:
            return None
        text = PyUnicode_AsUTF8AndSize(value, &size)
        if text == NULL:
            PyErr_Clear()
            return (min(values), max(values)) if set(map(type, values)) == {str} else None
        if low == NULL or precedes(text, size, low, low_size):
            least, low, low_size = value, text, size
        if high == NULL or precedes(high, high_size, text, size):
            greatest, high, high_size = value, text, size
    return None if low == NULL else (least, greatest)


def sort_text(list values not None):
    # Sorts on the 8 bytes after the prefix that all share, and leaves only ties to Python.
    cdef Py_ssize_t i, j, size, start, count = len(values), shared
    ends = text_range(values) if count > FEW_TEXTS else None
    if ends is None:
        return sorted(values)
    values = values[:]  # NumPy lets other threads run
    cdef bytes low = ends[0].encode("utf-8", "surrogatepass")
    cdef bytes high = ends[1].encode("utf-8", "surrogatepass")
    shared = 0
    while shared < min(len(low), len(high)) and low[shared] == high[shared]:
        shared += 1
    keys_array = np.empty(count, np.uint64)
    cdef uint64_t[::1] keys = keys_array
    cdef const char* text
    cdef uint64_t key
    for i in range(count):
        text = PyUnicode_AsUTF8AndSize(values[i], &size)
        if text == NULL:
            PyErr_Clear()
            return sorted(values)
        key = 0
        for j in range(shared, shared + 8):
            key = key << 8 | (<uint8_t>text[j] if j < size else 0)
        keys[i] = key
    cdef int64_t[::1] order = np.argsort(keys_array).astype(np.int64, copy=False)
    cdef list result = [values[order[i]] for i in range(count)]
    start = 0
    for i in range(1, count + 1):
        if i == count or keys[order[i]] != keys[order[start]]:
            if i - start > 1:
                result[start:i] = sorted(result[start:i])
            start = i
    return result


def slice_range(const uint8_t[::1] data, const offset_t[::1] offsets):
    require(offsets.shape[0] > 1, "there are no slices")
    cdef const char* base = <const char*>&data[0]
    cdef Py_ssize_t i, low = 0, high = 0
    cdef int64_t start, size, low_size = 0, high_size = 0
    cdef uint64_t key, low_key = 0, high_key = 0
    with nogil:
        for i in range(offsets.shape[0] - 1):
            if not 0 <= offsets[i] <= offsets[i + 1] <= data.shape[0]:
                raise ValueError("offsets run backwards or outside the data")
            start, size = offsets[i], offsets[i + 1] - offsets[i]
            key = swap_bytes(load_short(&data[0] + start, min(size, 8)))
            if low_key < key < high_key:  # nearly always, and then no comparison is needed
                continue
            if i == 0 or precedes(base + start, size, base + offsets[low], low_size):
                low, low_key, low_size = i, key, size
            if i == 0 or precedes(base + offsets[high], high_size, base + start, size):
                high, high_key, high_size = i, key, size
    return low, high


def pick_texts(data, offsets, rows):
    cdef View text = view_of(data, 1), ends = view_of(offsets, offsets.itemsize)
    cdef View chosen = view_of(rows, 8)
    cdef bint wide = ends.buffer.itemsize == 8
    require(wide or ends.buffer.itemsize == 4, "offsets are int32 or int64")
    cdef Py_ssize_t i
    cdef int64_t row, start, end
    cdef list found = []
    for i in range(chosen.size):
        row = (<int64_t*>chosen.at)[i]
        require(0 <= row < ends.size - 1, "a row is outside the offsets")
        start = (<int64_t*>ends.at)[row] if wide else (<int32_t*>ends.at)[row]
        end = (<int64_t*>ends.at)[row + 1] if wide else (<int32_t*>ends.at)[row + 1]
        require(0 <= start <= end <= text.size, "offsets run backwards or outside the data")
        found.append(PyUnicode_DecodeUTF8(<char*>text.at + start, end - start, NULL))
    return found
