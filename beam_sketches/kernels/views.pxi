from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer

cdef object empty = np.empty, zeros = np.zeros
cdef object UINT8 = np.dtype("u1"), UINT64 = np.dtype("u8")
cdef object INT32 = np.dtype("i4"), INT64 = np.dtype("i8")


@cython.final
@cython.no_gc
@cython.freelist(32)
cdef class View:
    # For kernels called once a key or stored sketch: a typed memoryview takes a microsecond to get.
    cdef Py_buffer buffer
    cdef void* at
    cdef Py_ssize_t size

    def __dealloc__(self):
        PyBuffer_Release(&self.buffer)  # harmless if it was never got


cdef View view_of(object array, Py_ssize_t width):
    """Of contiguous memory whose items are `width` bytes. Write only to arrays made here."""
    cdef View view = View.__new__(View)
    PyObject_GetBuffer(array, &view.buffer, PyBUF_C_CONTIGUOUS)
    view.at, view.size = view.buffer.buf, view.buffer.len // width
    require(view.buffer.itemsize == width, "an array has the wrong type")
    return view
