// How kernels call sgps_storm.base.progress.poll, which delivers Ctrl-C and enforces the limits on time and memory.
#pragma once

#include <Python.h>

#include <atomic>
#include <cstdint>
#include <stdexcept>

namespace sgps {

// Python has an exception set, which Cython raises in place of this one; or another thread has failed.
struct Stopped : std::runtime_error {
    Stopped() : std::runtime_error("the work was stopped") {}
};

// In a helper thread, which must not call Python: whether its team has given up.
inline thread_local const std::atomic<bool>* team_failed = nullptr;

// Calls a module's function, with a format as for Py_BuildValue, and drops its result.
template <class... Arguments>
void call_python(const char* module_name, const char* function, const char* format, Arguments... arguments) {
    PyObject* module = PyImport_ImportModule(module_name);
    PyObject* result = module ? PyObject_CallMethod(module, function, format, arguments...) : nullptr;
    Py_XDECREF(module);
    if (!result) throw Stopped();
    Py_DECREF(result);
}

// Counts a loop's work, and polls at intervals.
class Heartbeat {
    uint64_t since_poll = 0;

    // Static, so that a loop can keep its count in a register.
    [[gnu::noinline, gnu::cold]] static void poll(uint64_t done, uint64_t total) {
        if (team_failed && *team_failed) throw Stopped();
        if (PyGILState_Check())
            call_python("sgps_storm.base.progress", "poll", "nn", Py_ssize_t(done), Py_ssize_t(total));
    }

  public:
    // Counts `work` elementary steps, and polls when some milliseconds' worth have passed.
    void beat(uint64_t work, uint64_t done = 0, uint64_t total = 0) {
        since_poll += work;
        if (since_poll >= 1 << 18) {
            since_poll = 0;
            poll(done, total);
        }
    }
};

}  // namespace sgps
