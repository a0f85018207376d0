# Scratch space for code that runs without the GIL. All of it is freed at once.

from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc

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
