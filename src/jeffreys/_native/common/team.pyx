"""The native threads among which kernels share their loops.

A loop is cut into chunks. The calling thread and its helpers take them from an atomic counter, and
the loop ends when all are done, whether or not every helper has woken. Helpers never take the GIL.
They live for one call of the library, so a fork finds none that it would have to wait for.
"""

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from cpython.pythread cimport (
    PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock, PyThread_release_lock,
    PyThread_start_new_thread, PyThread_type_lock, WAIT_LOCK,
)
from cpython.time cimport PyTime_MonotonicRaw

from jeffreys._native.common.arrays cimport new_arena, release

from jeffreys._utils.threads import current_team

cdef extern from "jeffreys/_native/common/threads.h" nogil:
    void yield_cpu()
    int current_cpu()
    void leave_cpu(int cpu)

# All times are in nanoseconds.
cdef enum:
    # A chunk must repay its turn at the counter, and be short enough that Ctrl-C is seen.
    MIN_CHUNK = 10_000
    MAX_CHUNK = 4_000_000
    # The last chunks of a loop leave some threads idle. With so many each, that costs 2%.
    CHUNKS_PER_THREAD = 32
    # To start or wake a helper takes about 30 microseconds, so each needs a few times that of work.
    WORK_PER_HELPER = 60_000
    # A helper stays awake for this long, which bridges the Python code between two loops of a fit.
    PATIENCE = 1_000_000
    # Each thread wakes so many others, so that the caller need not wake them all.
    FAN_OUT = 4
    # The caller takes the GIL this often, to let Python handle signals.
    CHECKPOINT_INTERVAL = 30_000_000

cdef struct Member:
    Crew* crew
    Scratch scratch
    PyThread_type_lock bell  # it is locked, and whoever wakes the member releases it
    Py_ssize_t asleep
    int waker_cpu
    char[128] padding  # keeps two members off one cache line

cdef struct Crew:
    Member* members  # the caller is the first
    Py_ssize_t size
    Py_ssize_t running  # helpers
    Py_ssize_t closing
    # The loop. These stay as they are while any chunk is unfinished.
    Task task
    void* job
    Py_ssize_t count, step, chunks
    Py_ssize_t unclaimed, unfinished  # chunks


cdef bint run_chunk(Member* member) noexcept nogil:
    # Return False if none is left.
    cdef Crew* crew = member.crew
    if atomic_read(&crew.unclaimed) <= 0:
        return False
    cdef Py_ssize_t left = atomic_add(&crew.unclaimed, -1)
    if left <= 0:
        return False
    if left > 1:
        wake_followers(member)
    cdef Py_ssize_t first = (crew.chunks - left) * crew.step
    if not member.scratch.arena.failed:
        crew.task(crew.job, first, min(first + crew.step, crew.count), &member.scratch)
    atomic_add(&crew.unfinished, -1)
    return True


cdef void wake(Member* member) noexcept nogil:
    if atomic_read(&member.asleep) and atomic_swap(&member.asleep, False):
        member.waker_cpu = current_cpu()
        PyThread_release_lock(member.bell)
        yield_cpu()  # in case it has woken on this CPU


cdef void wake_followers(Member* member) noexcept nogil:
    cdef Crew* crew = member.crew
    cdef Py_ssize_t follower, first = FAN_OUT * (member - crew.members) + 1
    for follower in range(first, min(first + FAN_OUT, crew.size)):
        wake(crew.members + follower)


cdef void sleep(Member* member) noexcept nogil:
    # Work may have come just before the member said that it sleeps. It then stays awake.
    atomic_swap(&member.asleep, True)
    cdef Crew* crew = member.crew
    cdef bint is_needed = atomic_read(&crew.unclaimed) > 0 or atomic_read(&crew.closing)
    if is_needed and atomic_swap(&member.asleep, False):
        return
    PyThread_acquire_lock(member.bell, WAIT_LOCK)
    leave_cpu(member.waker_cpu)


cdef void help_out(void* argument) noexcept nogil:
    # The whole life of a helper.
    cdef Member* member = <Member*>argument
    cdef Crew* crew = member.crew
    leave_cpu(member.waker_cpu)
    cdef long long busy_at = PyTime_MonotonicRaw()
    while not atomic_read(&crew.closing):
        if run_chunk(member):
            busy_at = PyTime_MonotonicRaw()
        elif PyTime_MonotonicRaw() - busy_at < PATIENCE:
            yield_cpu()
        else:
            sleep(member)
            busy_at = PyTime_MonotonicRaw()
    atomic_add(&crew.running, -1)


cdef class Team:
    """Up to `size` threads, the caller among them. `checkpoint` raises to abandon a loop.

    With `on_loop`, the caller runs each loop alone, and reports the seconds of its chunks.
    """

    cdef Crew crew
    cdef Py_ssize_t started  # members
    cdef bint busy
    cdef long long checked_at
    cdef object checkpoint
    cdef public object on_loop

    def __cinit__(self, Py_ssize_t size, object checkpoint):
        self.crew.members = <Member*>PyMem_RawCalloc(size, sizeof(Member))
        if not self.crew.members:
            raise MemoryError
        self.crew.size = size
        self.crew.members[0].crew = &self.crew
        self.started = 1
        self.checkpoint = checkpoint
        self.checked_at = PyTime_MonotonicRaw()

    def __dealloc__(self):
        self.dismiss()
        PyMem_RawFree(self.crew.members)

    def close(self):
        """End the helpers."""
        self.dismiss()

    cdef void dismiss(self) noexcept:
        cdef Py_ssize_t number
        if self.started <= 1:
            return
        atomic_swap(&self.crew.closing, True)
        with nogil:
            for number in range(1, self.started):
                wake(self.crew.members + number)
            while atomic_read(&self.crew.running):
                yield_cpu()
        for number in range(1, self.started):
            PyThread_free_lock(self.crew.members[number].bell)
        self.started = 1

    cdef void start_helpers(self, Py_ssize_t wanted) noexcept:
        # If the system has no more threads, those that there are do the work.
        cdef Member* member
        while self.started < wanted:
            member = self.crew.members + self.started
            member.crew = &self.crew
            member.waker_cpu = current_cpu()
            member.bell = PyThread_allocate_lock()
            if not member.bell:
                return
            PyThread_acquire_lock(member.bell, WAIT_LOCK)
            if <long>PyThread_start_new_thread(help_out, member) == -1:
                PyThread_free_lock(member.bell)
                return
            atomic_add(&self.crew.running, 1)
            self.started += 1
            yield_cpu()  # in case it has started on this CPU

    cdef int run(
        self, Task task, void* job, Py_ssize_t count, double nanoseconds, Py_ssize_t grain
    ) except -1:
        cdef Crew* crew = &self.crew
        cdef double total = count * nanoseconds
        cdef double wanted = CHUNKS_PER_THREAD * crew.size if crew.size > 1 else 1
        wanted = min(max(wanted, total / MAX_CHUNK), total / MIN_CHUNK)
        crew.task = task
        crew.job = job
        crew.count = count
        crew.step = grain * (<Py_ssize_t>(count / wanted / grain) + 1)
        crew.chunks = (count + crew.step - 1) // crew.step
        atomic_swap(&crew.unfinished, crew.chunks)
        atomic_swap(&crew.unclaimed, crew.chunks)
        self.busy = True
        try:
            if self.on_loop is not None:
                self.time_chunks()
            else:
                self.start_helpers(<Py_ssize_t>min(total / WORK_PER_HELPER, crew.chunks, crew.size))
                while self.work_awhile():
                    self.checkpoint()
                    self.checked_at = PyTime_MonotonicRaw()
        finally:
            self.busy = False
            self.finish()
        return 0

    cdef bint work_awhile(self) noexcept:
        # Return whether chunks may be left.
        with nogil:
            while run_chunk(self.crew.members):
                if PyTime_MonotonicRaw() - self.checked_at > CHECKPOINT_INTERVAL:
                    return True
            while atomic_read(&self.crew.unfinished):
                yield_cpu()
        return False

    cdef int time_chunks(self) except -1:
        cdef list seconds = []
        cdef long long ended, began = PyTime_MonotonicRaw()
        while run_chunk(self.crew.members):
            ended = PyTime_MonotonicRaw()
            seconds.append(1e-9 * (ended - began))
            began = ended
        self.on_loop(seconds)
        return 0

    cdef int finish(self) except -1:
        # An abandoned loop drops the chunks that are left, and waits for those that have begun.
        cdef Py_ssize_t number, dropped = max(atomic_swap(&self.crew.unclaimed, 0), 0)
        cdef Scratch* scratch
        cdef bint failed = False
        if atomic_add(&self.crew.unfinished, -dropped) > dropped:
            with nogil:
                while atomic_read(&self.crew.unfinished):
                    yield_cpu()
        for number in range(self.started):
            scratch = &self.crew.members[number].scratch
            failed |= scratch.arena.failed
            release(&scratch.arena)
            scratch[0] = Scratch(new_arena(), NULL)
        if failed:
            raise MemoryError
        return 0


cdef int in_parallel(
    Task task, void* job, Py_ssize_t count, double nanoseconds, Py_ssize_t grain
) except -1:
    cdef Team team
    if count > grain and count * nanoseconds > 2 * MIN_CHUNK:
        team = current_team()
        if team.busy:  # a signal's handler has called the library
            team = Team(1, team.checkpoint)
        return team.run(task, job, count, nanoseconds, grain)
    cdef Scratch scratch = Scratch(new_arena(), NULL)
    if count:
        with nogil:
            task(job, 0, count, &scratch)
    release(&scratch.arena)
    if scratch.arena.failed:
        raise MemoryError
    return 0
