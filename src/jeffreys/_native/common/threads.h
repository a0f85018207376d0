/* What the team's threads ask of the system's scheduler. */
#pragma once

#ifdef _WIN32
__declspec(dllimport) int __stdcall SwitchToThread(void);
#define yield_cpu() SwitchToThread()
#else
#include <sched.h>
#define yield_cpu() sched_yield()
#endif

#ifdef __linux__
#define current_cpu() sched_getcpu()

/* Linux may start or wake a thread on its waker's CPU, above all in a virtual machine, and take ten
   milliseconds to move it to an idle one. This moves it at once, and then leaves it free again. */
static void leave_cpu(int cpu) {
    cpu_set_t allowed, others;
    if (cpu < 0 || cpu != current_cpu() || sched_getaffinity(0, sizeof allowed, &allowed)) return;
    others = allowed;
    CPU_CLR(cpu, &others);
    if (sched_setaffinity(0, sizeof others, &others) == 0) sched_setaffinity(0, sizeof allowed, &allowed);
}
#else
#define current_cpu() (-1)
#define leave_cpu(cpu) ((void)(cpu))
#endif
