// Keeps noise from posing as excitation.
//
// Every Jacobian is linear in the measured motion, so noise in that motion
// looks like information: on a perfect plane it claims a lever arm's height,
// and parked it claims everything. Here each band of the motion is split into
// components, and each component is scaled by the share of it that is signal,
// or zeroed if it is not well above its noise. Used in both the gradient and
// the Hessian, these are optimal instrumental variables, and a direction that
// the motion does not excite gains nothing.
#ifndef RIGCAL_CORE_INFERENCE_EXCITATION_H_
#define RIGCAL_CORE_INFERENCE_EXCITATION_H_

#include <array>

#include "rigcal/core/inference/segment.h"

namespace rigcal {

class Excitation {
 public:
  // Adds a segment that will not be fitted again to the long-term sums. The
  // components' directions come from those, so that they do not jitter; whether
  // a component is excited comes from the recent segments alone.
  void Remember(const Segments& segments, int index);

  // Reads the recent segments. Finding directions is the dear part, so it is
  // done for one band at a time unless `all_bands`.
  void Update(const Segments& segments, bool all_bands);

  // The regressors for a segment's motion. Biases hide the mean of a signal, so
  // there only changes count: a component of coefficient 0 that is not excited
  // keeps its value from the segment before, and this one's held_mean is set.
  Spectrum Regressors(Segments& segments, int index) const;

  // How many axes the rig has lately turned about.
  int turning_axes() const { return turning_axes_; }

  void Serialize(Archive& archive);

 private:
  // f, ωωᵀ and α are taken together: on a turntable each varies, yet one
  // combination of them does not.
  // The higher derivatives, from the jerk on, are taken one by one.
  enum {
    kJoint = kJerkColumn - kForceColumn,
    kDerivatives = kSpectrumColumns - kJerkColumn,
  };
  using Derivatives = Eigen::Matrix<double, 1, kDerivatives>;
  using Joint = Eigen::Matrix<double, kJoint, kJoint, Eigen::RowMajor>;

  struct Sums {
    Joint power = Joint::Zero();
    MotionRow noise = MotionRow::Zero();
    Mat3 turning = Mat3::Zero();
    Derivatives derivative_power = Derivatives::Zero();
    double count = 0;
    void Serialize(Archive& archive) { archive(power, noise, turning); }
  };
  struct Band {
    Sums remembered;
    // components = analysis * signal, and signal = synthesis * components.
    Joint analysis = Joint::Identity();
    Joint synthesis = Joint::Identity();
    // Set by Update(), before each use.
    Joint joint_filter = Joint::Zero();
    Mat3 rate_filter = Mat3::Zero();
    Derivatives derivative_filter = Derivatives::Zero();
    void Serialize(Archive& archive) {
      archive(remembered, analysis, synthesis);
    }
  };

  static Sums Sum(const Segments& segments, int begin, int end, int band);
  void UpdateAxes(const std::array<Sums, kBands>& recent);
  void KeepTurningAxes(Spectrum& motion) const;
  static void FindComponents(const Sums& recent, Band& band);
  static void UpdateFilters(const Sums& recent, Band& band);

  std::array<Band, kBands> bands_;
  int turn_ = 0;
  int turning_axes_ = 0;
  // Onto the axes that the rig turns about.
  Mat3 onto_turning_ = Mat3::Zero();
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_EXCITATION_H_
