// A server turns from rig to rig, so each second finds its state out of the
// caches. What is read in scattered pieces is better asked for all at once.
#ifndef RIGCAL_CORE_MATH_PREFETCH_H_
#define RIGCAL_CORE_MATH_PREFETCH_H_

#include <cstddef>

namespace rigcal {

template <typename T>
void Prefetch(const T* first, size_t count = 1) {
  constexpr size_t kLineBytes = 64;
  const auto* const bytes = reinterpret_cast<const char*>(first);
#pragma GCC unroll 4
  for (size_t at = 0; at < count * sizeof(T); at += kLineBytes)
    __builtin_prefetch(bytes + at, /*rw=*/0, /*locality=*/2);
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_MATH_PREFETCH_H_
