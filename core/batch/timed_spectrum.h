// One IMU's spectrum, differentiated automatically from its samples on by what
// acts in time. All else acts linearly on a spectrum, which keeps these Jets
// narrow.
//
// This restates spectrum/frames.h and Unfilter::Apply() in the plainest way,
// and shares only the taper and the cosine transform with them.
#ifndef RIGCAL_CORE_BATCH_TIMED_SPECTRUM_H_
#define RIGCAL_CORE_BATCH_TIMED_SPECTRUM_H_

#include <array>

#include "rigcal/core/spectrum/spectrum.h"

namespace rigcal::batch {

// Each sensor's columns are differentiated by that sensor's own.
enum Timing : int { kByOffset, kBySkew, kByShape2, kByShape3, kTimings };

// The model's columns of a spectrum: ω, f, ωωᵀ and α.
inline constexpr int kModelColumns = kJerkColumn;
constexpr bool IsForce(int column) {
  return column >= kForceColumn && column < kForceColumn + 3;
}

struct TimedSpectrum {
  Spectrum value;
  std::array<Spectrum, kTimings> slopes;
  // The same for the logarithm of the gain with which noise at a coefficient's
  // centre passes the undoing of the gyro's, and the accelerometer's, filter.
  using Gains = Eigen::Matrix<double, kCoefficients, kTimings>;
  Gains gyro_gain_slopes;
  Gains accel_gain_slopes;
};

// Of the two seconds around map.epoch_s.
//
// A filter's lead, a₁, is held. It only chooses among the polynomials that have
// one shape, and is not smooth in that shape at any filter of first order.
TimedSpectrum FormTimedSpectrum(const History& history, const SensorMap& map,
                                const Taper& taper);

}  // namespace rigcal::batch

#endif  // RIGCAL_CORE_BATCH_TIMED_SPECTRUM_H_
