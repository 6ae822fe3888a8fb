// Lets a host compiler run CUDA C. Blocks run one after another. A block's threads are coroutines, each of which
// runs to its next barrier before another starts, so a missing barrier gives a wrong or an order-dependent result.

#include <math.h>
#include <stddef.h>
#include <string.h>
#include <ucontext.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __shared__ static

struct alignas(8) float2 {
    float x, y;
};

static struct {
    unsigned x, y, z;
} threadIdx, blockIdx, gridDim;

inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a < b ? b : a; }

inline int atomicMin(int* address, int value) {
    const int old = *address;
    *address = min(old, value);
    return old;
}

namespace shim {

const int MOST_THREADS = 1024, STACK_BYTES = 32768;
typedef void* Registers[5];
static Registers scheduler, threads[MOST_THREADS];
static bool started[MOST_THREADS];
alignas(64) static char stacks[MOST_THREADS][STACK_BYTES];
static void (*body)(void**);
static void** arguments;
static bool on_own_stack, diverged;
static int barrier;  // the line at which the thread that ran last waits, or 0 if it has ended

// swapcontext would ask the system for the signal mask at every turn, which takes longer than the kernels do.
// Without noipa, an optimiser sees that these change no variable, and keeps stale ones across a turn.
#define SWITCHING __attribute__((noipa, no_sanitize("address"))) static void
SWITCHING jump(Registers to) { __builtin_longjmp(to, 1); }
SWITCHING swap(Registers from, Registers to) {
    if (!__builtin_setjmp(from)) jump(to);
}

static void wait_at(int line) {
    barrier = line;
    if (on_own_stack) swap(threads[threadIdx.x], scheduler);
    else diverged = true;
}

static void run_thread() {
    body(arguments);
    barrier = 0;
}

static void run_in_every_block() {
    for (;;) {
        run_thread();
        swap(threads[threadIdx.x], scheduler);
    }
}

SWITCHING start_thread() {
    static ucontext_t first;
    getcontext(&first);
    first.uc_stack.ss_sp = stacks[threadIdx.x];
    first.uc_stack.ss_size = STACK_BYTES;
    makecontext(&first, run_in_every_block, 0);
    started[threadIdx.x] = true;
    if (!__builtin_setjmp(scheduler)) setcontext(&first);
}

static void run_block(int count, bool backwards) {
    on_own_stack = true;
    for (int round = 0, expected = -1; expected && !diverged; ++round)
        for (int turn = 0; turn < count; ++turn) {
            threadIdx.x = backwards ? count - 1 - turn : turn;
            if (!on_own_stack) run_thread();
            else if (started[threadIdx.x]) swap(scheduler, threads[threadIdx.x]);
            else start_thread();
            if (turn == 0) expected = barrier;
            if (barrier != expected) diverged = true;
            if (round == 0 && expected == 0) on_own_stack = false;  // no barriers here, so plain calls will do
        }
}

// False if the threads of a block did not all meet at the same barriers.
static bool launch(void (*call)(void**), const int* grid, int count, bool backwards, void** given) {
    body = call, arguments = given, diverged = false;
    gridDim = {unsigned(grid[0]), unsigned(grid[1]), unsigned(grid[2])};
    const long blocks = long(grid[0]) * grid[1] * grid[2];
    for (long turn = 0; turn < blocks; ++turn) {
        const long block = backwards ? blocks - 1 - turn : turn;
        const unsigned row = block / grid[0];
        blockIdx = {unsigned(block % grid[0]), row % grid[1], row / grid[1]};
        run_block(count, backwards);
    }
    if (diverged) memset(started, 0, sizeof started);  // some still wait at a barrier
    return !diverged;
}

// As cuLaunchKernel does, takes each argument's bytes for the parameter's type.
template <typename... Parameters>
void call(void (*kernel)(Parameters...), void** given) {
    struct InOrder {  // braces evaluate from left to right
        InOrder(void (*function)(Parameters...), Parameters... values) { function(values...); }
    };
    InOrder{kernel, *static_cast<Parameters*>(*given++)...};
}

template <typename Type> const char* const NAME = nullptr;
template <> const char* const NAME<int> = "int32";
template <> const char* const NAME<float> = "float32";
template <> const char* const NAME<float2> = "float32";
template <> const char* const NAME<double> = "float64";
template <> const char* const NAME<bool> = "bool";

template <typename Type> void describe(char* text, Type) { strcat(strcat(text, " "), NAME<Type>); }
template <typename Type> void describe(char* text, Type*) { strcat(strcat(text, " *"), NAME<Type>); }
template <typename Type> void describe(char* text, const Type*) { strcat(strcat(text, " *"), NAME<Type>); }

// The compiler's own word on a kernel's parameters, such as " *float32 int32".
template <typename... Parameters>
void signature(void (*)(Parameters...), char* text) {
    (describe(text, Parameters{}), ...);
}

}  // namespace shim

#define __syncthreads() shim::wait_at(__LINE__)

#define EXPORT(kernel)                                                                                    \
    extern "C" void signature_##kernel(char* text) { shim::signature(kernel, text); }                     \
    extern "C" int launch_##kernel(const int* grid, int threads, int backwards, void** given) {           \
        return shim::launch([](void** all) { shim::call(kernel, all); }, grid, threads, backwards, given); \
    }
