// Enough of CUDA to run our kernels on one core. Each thread of a block is a coroutine, which yields at every barrier.
// Between barriers they run in an order that the test chooses, so a missing barrier changes a result.
#include <algorithm>
#include <cmath>
#include <csetjmp>
#include <cstring>
#include <ucontext.h>
#include <utility>
#include <vector>

#define __device__
#define __global__
#define __shared__ static
#define __launch_bounds__(...)
#define __popc __builtin_popcount

using std::abs, std::max, std::min;

static struct { unsigned x; } threadIdx, blockIdx;

namespace emulated {
struct Barrier { int arrived; long round; };
static Barrier of_block, of_warp[THREADS / 32];
static long long offered[THREADS], *arguments;
static jmp_buf scheduler, resumed[THREADS];
static bool ended[THREADS];
static void (*body)();

inline void yield() { if (!_setjmp(resumed[threadIdx.x])) _longjmp(scheduler, 1); }

inline void wait(Barrier& barrier, int threads) {
  long round = barrier.round;
  if (++barrier.arrived == threads) barrier.arrived = 0, barrier.round++;
  do yield(); while (barrier.round == round);
}

// Every thread of the warp, or of the block, offers a value, and then reads the others'.
template <class Read>
auto exchange(long long value, int threads, Read read) {
  Barrier& barrier = threads == THREADS ? of_block : of_warp[threadIdx.x / 32];
  offered[threadIdx.x] = value;
  wait(barrier, threads);
  auto result = read(offered + threadIdx.x / threads * threads);
  wait(barrier, threads);
  return result;
}

inline void thread() {
  for (;;) yield(), body(), ended[threadIdx.x] = true;
}

inline void run_block(bool backwards) {
  std::fill(ended, ended + THREADS, false);
  while (std::count(ended, ended + THREADS, false))
    for (volatile int turn = 0; turn < THREADS; turn++) {
      threadIdx.x = backwards ? THREADS - 1 - turn : turn;
      if (!ended[threadIdx.x] && !_setjmp(scheduler)) _longjmp(resumed[threadIdx.x], 1);
    }
}

inline void start_threads() {
  static std::vector<char> stacks(THREADS << 16);
  static ucontext_t context;
  for (threadIdx.x = 0; threadIdx.x < THREADS; threadIdx.x++) {
    getcontext(&context);
    context.uc_stack.ss_sp = &stacks[threadIdx.x << 16], context.uc_stack.ss_size = 1 << 16;
    makecontext(&context, thread, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
  }
}
}  // namespace emulated

// Each argument of a kernel is a pointer or an integer of 64 bits. A kernel ignores those beyond its own.
extern "C" void launch(void (*kernel)(...), int blocks, long long* given, bool backwards) {
  using namespace emulated;
  static void (*launched)(...);
  if (!body) start_threads();
  launched = kernel, arguments = given;
  body = [] {
    long long* a = arguments;
    launched(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12]);
  };
  for (blockIdx.x = 0; blockIdx.x < unsigned(blocks); blockIdx.x++) run_block(backwards);
}

inline void __syncthreads() { emulated::wait(emulated::of_block, THREADS); }

inline int __syncthreads_or(int flag) {
  return emulated::exchange(flag != 0, THREADS, [](long long* all) { return std::count(all, all + THREADS, 1) > 0; });
}

inline unsigned __ballot_sync(unsigned, int flag) {
  return emulated::exchange(flag != 0, 32, [](long long* lanes) {
    unsigned bits = 0;
    for (int lane = 0; lane < 32; lane++) bits |= unsigned(lanes[lane]) << lane;
    return bits;
  });
}

template <class Value>
Value __shfl_xor_sync(unsigned, Value value, int away) {
  long long bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  bits = emulated::exchange(bits, 32, [&](long long* lanes) { return lanes[threadIdx.x % 32 ^ away]; });
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

inline double __dadd_rn(double a, double b) { return a + b; }
inline double __dmul_rn(double a, double b) { return a * b; }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) { return (unsigned __int128)a * b >> 64; }
