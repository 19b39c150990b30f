#include "rigcal/core/input/history.h"

#include <algorithm>

#include "rigcal/core/math/simd.h"

namespace rigcal {
namespace {

// Off any rate in use, so that the factor does not flip with the measured one.
constexpr double kLowestKeptRateHz = 127.3;

// `taps` convolved with `other`, whose entries are `spacing` apart.
std::vector<double> Convolve(const std::vector<double>& taps,
                             const std::vector<double>& other, int spacing) {
  std::vector<double> result(taps.size() + (other.size() - 1) * spacing);
  for (size_t j = 0; j < other.size(); ++j) {
    for (size_t i = 0; i < taps.size(); ++i)
      result[i + j * spacing] += taps[i] * other[j];
  }
  return result;
}

}  // namespace

void Decimator::SetPeriod(double period_s) {
  const int factor =
      std::max(1, static_cast<int>(1 / (period_s * kLowestKeptRateHz)));
  if (factor == factor_) return;
  factor_ = factor;
  taps_ = {1};
  if (factor_ == 1) return;
  const std::vector<double> box(factor_, 1.0 / factor_);
  for (int i = 0; i < 4; ++i) taps_ = Convolve(taps_, box, 1);
  // The first terms of the four boxes' inverse, in second differences.
  const double share = 1 - 1.0 / (factor_ * factor_);
  const double a = share / 6;
  const double b = share * 7 / 240;
  taps_ = Convolve(taps_, {b, -a - 4 * b, 1 + 2 * a + 6 * b, -a - 4 * b, b},
                   factor_);
}

Reading Decimator::At(const TimedReading* centre) const {
  if (factor_ == 1) return centre->value;
  // Two overlapping sets of lanes: channels 0 to 3, and 2 to 5.
  Reading value;
  Vectorized([&] {
    Lanes first = {}, last = {};
    const TimedReading* reading = centre - reach();
#pragma GCC unroll 4
    for (const double tap : taps_) {
      const float* const x = (reading++)->value.data();
      first += tap * Lanes{x[0], x[1], x[2], x[3]};
      last += tap * Lanes{x[2], x[3], x[4], x[5]};
    }
    for (int c = 0; c < kChannels; ++c)
      value[c] = static_cast<float>(c < kLanes ? first[c] : last[c - 2]);
  });
  return value;
}

}  // namespace rigcal
