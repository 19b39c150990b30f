// Vector instructions chosen at run time, so that one binary runs anywhere.
#ifndef RIGCAL_CORE_MATH_SIMD_H_
#define RIGCAL_CORE_MATH_SIMD_H_

#include <cstring>

namespace rigcal {

// Four doubles: one register with AVX2, two without.
using Lanes [[gnu::vector_size(32), gnu::aligned(8), gnu::may_alias]] = double;
inline constexpr int kLanes = 4;

constexpr int PadToLanes(int count) {
  return (count + kLanes - 1) / kLanes * kLanes;
}

// Pointers, since Clang takes a reference that is returned to be fully aligned.
inline Lanes* LanesAt(double* first) { return reinterpret_cast<Lanes*>(first); }
inline const Lanes* LanesAt(const double* first) {
  return reinterpret_cast<const Lanes*>(first);
}

#if defined(__x86_64__)
template <typename Work>
[[gnu::target("avx2,fma"), gnu::flatten]] void RunWithAvx2(const Work& work) {
  // A copy, which stores through Lanes cannot alias, stays in registers.
  // NOLINTNEXTLINE(performance-unnecessary-copy-initialization)
  const Work local = work;
  local();
}
#endif

// Runs `work`, and all that it calls inline, on the widest instructions that
// this processor has.
template <typename Work>
void Vectorized(const Work& work) {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    return RunWithAvx2(work);
  }
#endif
  work();
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_MATH_SIMD_H_
