// The Cramér-Rao bound of a simulated recording. It shares no code with the
// estimator, which it judges.
//
// In the base's axes, IMU n at p reads, but for white noise,
//
//   accelerometer = Exp(-r) s(t + τ - d) + ba,  s = f + α × p + ω × (ω × p)
//   gyro          = Exp(g) Exp(-r) ω(t + τ) + bg
//
// where r and g are the errors of its orientation and misalignment, τ is its
// clock's offset and skew, and d is the delay that all accelerometers share.
// The base has no p, r or τ, and scales are known. The force f and the rate ω
// are unknown at every sample, and α is the derivative of ω. Only the biases
// have a prior: their first values and their random walks. The bound is the
// inverse of this model's Fisher information at the true motion.
//
// The first biases are taken as normal, with the variance of the simulator's
// uniform ones. Where the data add little to that, as on what all
// accelerometers share, the figure bounds linear estimators only.
#ifndef RIGCAL_TESTS_BENCHMARKS_BOUND_H_
#define RIGCAL_TESTS_BENCHMARKS_BOUND_H_

#include "rigcal/core/simulation/scenario.h"

namespace rigcal::bench {

// The least RMS length of each error, over the IMUs that have it.
struct Bound {
  double position_m = 0;
  double orientation_rad = 0;
  double misalignment_rad = 0;
  // Also over the recording, with all of it in hand.
  double accelerometer_bias_m_s2 = 0;
  double gyro_bias_rad_s = 0;
  // Without the mean of all accelerometers' errors.
  double unshared_accelerometer_bias_m_s2 = 0;
};

// For a scenario without faults whose IMUs sample together, and whose noise
// densities and walks are not zero. Each axis of each bias starts uniformly
// within ± `initial_bias`, in m/s² or rad/s, which is then its RMS length too.
Bound CramerRaoBound(const simulation::Scenario& scenario, double initial_bias);

}  // namespace rigcal::bench

#endif  // RIGCAL_TESTS_BENCHMARKS_BOUND_H_
