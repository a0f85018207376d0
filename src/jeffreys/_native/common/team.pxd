# How a kernel shares a loop among the threads of the call that it serves. See team.pyx.

from jeffreys._native.common.arrays cimport Arena

cdef extern from * nogil:
    """
    #define atomic_read(p) __atomic_load_n(p, __ATOMIC_SEQ_CST)
    #define atomic_swap(p, x) __atomic_exchange_n(p, x, __ATOMIC_SEQ_CST)
    #define atomic_add(p, x) __atomic_fetch_add(p, x, __ATOMIC_SEQ_CST)
    """
    # Each returns the value that was there before.
    Py_ssize_t atomic_read(Py_ssize_t* place)
    Py_ssize_t atomic_swap(Py_ssize_t* place, Py_ssize_t value)
    Py_ssize_t atomic_add(Py_ssize_t* place, Py_ssize_t value)

cdef struct Scratch:
    # What a thread keeps from one chunk of a loop to its next.
    Arena arena
    void* state  # NULL at first

# It does the items from `first` to `last`, or returns at once if the arena has failed.
ctypedef void (*Task)(void* job, Py_ssize_t first, Py_ssize_t last, Scratch* scratch) noexcept nogil

# Do `count` items of about so many nanoseconds each, in chunks that are multiples of `grain`.
# Call it with the GIL, which it releases. The chunks depend on the number of threads, so results
# must not depend on the chunks: a kernel that adds items up makes each partial sum an item.
cdef int in_parallel(
    Task task, void* job, Py_ssize_t count, double nanoseconds, Py_ssize_t grain
) except -1
