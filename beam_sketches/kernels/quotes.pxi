from libc.string cimport memchr


cdef inline bint is_break(char c) noexcept:
    return c == b"\n" or c == b"\r"


def scan_quotes(bytes data not None, char delimiter, Py_ssize_t longest, bint final):
    cdef const char* text = data
    cdef const char* found
    cdef Py_ssize_t size = len(data), at = 0, quote, start, end, line, after
    cdef bint near, closed
    spans, padded, broken = [], [], []
    while at < size:
        found = <const char*>memchr(text + at, b'"', size - at)
        if found == NULL:
            break
        quote = start = found - text
        while start and text[start - 1] == b" ":
            start -= 1
        at = quote + 1
        if start and text[start - 1] != delimiter and not is_break(text[start - 1]):
            continue
        end, line = at, -1
        while end < size:
            if text[end] == b'"':
                if end + 1 == size or text[end + 1] != b'"':
                    break
                end += 1
            elif line < 0 and is_break(text[end]):
                line = end
            end += 1
        after = end + 1
        while after < size and text[after] == b" ":
            after += 1
        closed = after >= size or text[after] == delimiter or is_break(text[after])
        near = end - quote <= longest
        if end == size and near and not final:
            spans.append((quote, end))
        elif end == size or (line >= 0 and not (near and closed)):
            broken.append(quote)
            at = line if line >= 0 else end
            continue
        elif line >= 0:
            spans.append((quote, end))
        if start < quote:
            padded.append(quote)
        at = end + 1
    return spans, padded, broken
