// A sensor's analog low-pass filter.
#ifndef RIGCAL_CORE_SIMULATION_LOW_PASS_H_
#define RIGCAL_CORE_SIMULATION_LOW_PASS_H_

#include <complex>

#include "rigcal/core/estimate.h"
#include "rigcal/core/math/rotation.h"
#include "rigcal/core/simulation/scenario.h"

namespace rigcal::simulation {

// What a scenario's low-pass faults give one sensor. The last to name it holds.
struct SensorFilter {
  // Of order 0 if there is none.
  LowPassFilter response;
  bool filters_noise = false;
};
SensorFilter FilterOf(const Scenario& scenario, int imu, Sensor sensor);

// The delay at zero frequency.
double DelayOf(const LowPassFilter& response);

// A first-order or second-order Butterworth filter on three axes, as its one
// mode x' = p x + u with the output Re(r x). The mode is integrated exactly for
// an input that is a parabola over each step, so a step must be short against
// the input's changes, but not against the filter's own time constant.
class LowPass {
 public:
  // Starts as if the input had always been `input`. Order 0 passes everything.
  LowPass(const LowPassFilter& response, const Vec3& input);

  // Takes the input at the middle and the end of the next `step_s`.
  void Follow(double step_s, const Vec3& middle, const Vec3& end);
  // Takes an input that jumps to `input` and stays there for `step_s`.
  void Hold(double step_s, const Vec3& input);
  Vec3 output() const;

 private:
  using Complex = std::complex<double>;

  void SetStep(double step_s);

  int order_;
  Complex pole_, residue_;
  Eigen::Vector3cd mode_ = Eigen::Vector3cd::Zero();
  Vec3 input_;
  // What a step of step_s_ keeps of the mode, and takes from the three inputs.
  double step_s_ = 0;
  Complex decay_ = 1, from_start_, from_middle_, from_end_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_LOW_PASS_H_
