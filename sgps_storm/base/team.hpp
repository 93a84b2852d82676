// Threads that share the tasks of a kernel. No result may depend on which thread does which task.
#pragma once

#include <algorithm>
#include <atomic>
#include <cassert>
#include <cfenv>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "sgps_storm/base/heartbeat.hpp"

// A function that is compiled twice, for the processor to choose from at run time. Both give the same bits.
// The code that chooses runs while the module is loaded, where ThreadSanitizer's calls would crash.
#if !defined(__x86_64__) || !defined(__GLIBC__) || defined(__clang__) || defined(__SANITIZE_THREAD__)
#define SGPS_VECTORISED
#elif __GNUC__ >= 12
#define SGPS_VECTORISED [[gnu::target_clones("arch=x86-64-v3", "default")]]
#else
// GCC 11 can choose only by a single feature. FMA implies AVX, whereas AVX2 would leave std::fma a library call.
#define SGPS_VECTORISED [[gnu::target_clones("fma", "default")]]
#endif

namespace sgps {

// Four doubles in a vector register. They may lie at any address.
using Quad = double __attribute__((vector_size(32), aligned(8), may_alias));

// One turn of a busy wait. After many, other processes get the core.
inline void relax(size_t turns) {
#ifdef __x86_64__
    if (turns < 512) return __builtin_ia32_pause();
#endif
    std::this_thread::yield();
}

// A thread pool. The calling thread is member 0. The others start when they are first needed, and end with the team.
class Team {
    size_t members;
    std::vector<std::thread> helpers;
    std::mutex mutex;
    std::condition_variable wake;
    std::function<void(size_t, size_t)> work;
    size_t next = 0, tasks = 0;
    std::atomic<size_t> unfinished{0};
    std::atomic<bool> open{false}, failed{false}, closing{false};
    std::atomic<int> flags{0};  // The helpers' floating-point exceptions
    std::exception_ptr failure;

    bool take_task(size_t member) {
        std::unique_lock lock(mutex);
        if (next == tasks) return false;
        size_t task = next++;
        open = next < tasks;
        lock.unlock();
        if (member) std::feclearexcept(FE_ALL_EXCEPT);
        attempt([&] { work(task, member); });
        if (member) flags |= std::fetestexcept(FE_UNDERFLOW | FE_OVERFLOW);
        --unfinished;
        return true;
    }

    template <class Step>
    void attempt(Step step) {
        try {
            if (!failed) step();
        } catch (...) {
            std::lock_guard lock(mutex);
            if (!failed.exchange(true)) failure = std::current_exception();
        }
    }

    void serve(size_t member) {
        team_failed = &failed;
        for (size_t turns = 0; !closing; ++turns) {
            if (open && take_task(member)) turns = 0;
            if (turns < 2000) {
                relax(turns);
                continue;
            }
            std::unique_lock lock(mutex);
            wake.wait(lock, [&] { return open || closing; });
            turns = 0;
        }
    }

  public:
    explicit Team(size_t members = 1) : members(std::max<size_t>(members, 1)) {}
    Team(const Team&) = delete;
    ~Team() {
        {
            std::lock_guard lock(mutex);
            closing = true;
        }
        wake.notify_all();
        for (auto& helper : helpers) helper.join();
    }

    size_t size() const { return members; }
    bool has_failed() const { return failed; }

    // Calls `each(task, member)` for every task below `count`. The caller always gets task 0.
    template <class Work>
    void run(size_t count, Work&& each) {
        if (members == 1 || count <= 1) {
            for (size_t task = 0; task < count; ++task) each(task, 0);
            return;
        }
        assert(!unfinished);  // Runs do not nest
        try {
            while (helpers.size() + 1 < std::min(members, count))
                helpers.emplace_back(&Team::serve, this, helpers.size() + 1);
        } catch (const std::system_error&) {
            members = helpers.size() + 1;
        }
        {
            std::lock_guard lock(mutex);
            work = std::ref(each);
            next = 1;
            tasks = count;
            unfinished = count - 1;
            open = true;
        }
        wake.notify_all();
        attempt([&] { each(0, 0); });
        while (take_task(0)) {}
        Heartbeat heart;
        for (size_t turns = 0; unfinished; ++turns) {
            relax(turns);
            attempt([&] { heart.beat(16); });
        }
        std::feraiseexcept(flags.exchange(0));
        if (failed.exchange(false)) std::rethrow_exception(std::exchange(failure, nullptr));
    }
};

}  // namespace sgps
