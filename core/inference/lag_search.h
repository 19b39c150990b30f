// Finds the time between two gyros, whatever their mounting, bias and scale.
#ifndef RIGCAL_CORE_INFERENCE_LAG_SEARCH_H_
#define RIGCAL_CORE_INFERENCE_LAG_SEARCH_H_

#include <optional>

#include "rigcal/core/spectrum/frames.h"

namespace rigcal {

// Of smoothed residuals, which are far from white.
inline constexpr double kIndependentPerSecond = 4;

struct Lag {
  // To add to the other IMU's time.
  double shift_s = 0;
  // The share of the variance that no rotation or mirror image explains.
  double unexplained = 1;
  // Whether the peak is both sharp and without a rival.
  bool distinct = false;
};

// Frames averaged to twice their width, which keeps vibration out.
Frames Smoothed(const Frames& frames);

// Both are smoothed and on the same grid. Empty if they hardly overlap, or
// no shift matches better than its neighbours.
std::optional<Lag> FindLag(const Frames& reference, const Frames& other);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_LAG_SEARCH_H_
