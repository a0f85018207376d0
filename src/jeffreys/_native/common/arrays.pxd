# Checked pointers into NumPy arrays, and scratch space. Typed memoryviews would cost more than
# a whole small call.

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc


cdef inline void* data_of(object array, int kind, Py_ssize_t size) except? NULL:
    # None gives NULL, for optional arguments.
    if array is None:
        return NULL
    if not (
        cnp.PyArray_Check(array)
        and cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), kind)
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SIZE(array) == size
    ):
        raise ValueError(f"kernel argument is not a contiguous array of {size} values of its type")
    return cnp.PyArray_DATA(array)


cdef inline double* doubles_of(object array, Py_ssize_t size) except? NULL:
    return <double*>data_of(array, cnp.NPY_FLOAT64, size)


cdef inline float* floats_of(object array, Py_ssize_t size) except? NULL:
    return <float*>data_of(array, cnp.NPY_FLOAT32, size)


cdef inline int32_t* int32s_of(object array, Py_ssize_t size) except? NULL:
    return <int32_t*>data_of(array, cnp.NPY_INT32, size)


cdef inline int64_t* int64s_of(object array, Py_ssize_t size) except? NULL:
    return <int64_t*>data_of(array, cnp.NPY_INT64, size)


cdef inline Py_ssize_t round_up(Py_ssize_t size, Py_ssize_t multiple) noexcept nogil:
    return (size + multiple - 1) // multiple * multiple


cdef inline void* allocate(list owner, Py_ssize_t size) except NULL:
    # `size` bytes on a cache line, which live as long as `owner`.
    cdef cnp.npy_intp padded = size + 64
    cdef cnp.ndarray memory = cnp.PyArray_EMPTY(1, &padded, cnp.NPY_UINT8, 0)
    owner.append(memory)
    return <void*>((<size_t>cnp.PyArray_DATA(memory) + 63) & ~<size_t>63)


cdef inline double* new_doubles(list owner, Py_ssize_t size) except NULL:
    return <double*>allocate(owner, size * sizeof(double))


cdef inline float* new_floats(list owner, Py_ssize_t size) except NULL:
    return <float*>allocate(owner, size * sizeof(float))


# Scratch space for code that runs without the GIL. All of it is freed at once.


cdef struct Arena:
    void* last  # each block begins with the address of the one before it
    bint failed


cdef inline Arena new_arena() noexcept nogil:
    return Arena(NULL, False)


cdef inline void* take(Arena* arena, Py_ssize_t size) noexcept nogil:
    # `size` bytes on a cache line, or NULL. Look at `failed` before using any.
    cdef void** block = <void**>PyMem_RawMalloc(size + 64)
    if not block:
        arena.failed = True
        return NULL
    block[0], arena.last = arena.last, block
    return <void*>((<size_t>block + 64) & ~<size_t>63)


cdef inline double* take_doubles(Arena* arena, Py_ssize_t size) noexcept nogil:
    return <double*>take(arena, size * sizeof(double))


cdef inline float* take_floats(Arena* arena, Py_ssize_t size) noexcept nogil:
    return <float*>take(arena, size * sizeof(float))


cdef inline void release(Arena* arena) noexcept nogil:
    cdef void* block
    while arena.last:
        block, arena.last = arena.last, (<void**>arena.last)[0]
        PyMem_RawFree(block)
