#include "rigcal/core/estimation/priors.h"

#include "rigcal/core/estimation/accel_offsets.h"
#include "rigcal/core/estimation/shared_scale.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Typical of consumer MEMS parts as they are sold.
constexpr double kAccelBiasPriorMS2 = 0.2;
constexpr double kGyroBiasPriorRadS = 0.05;
constexpr double kScalePrior = 0.01;
constexpr double kNonOrthogonalityPrior = 0.007;
// For what is held fixed, in any unit.
constexpr double kFixed = 1e-7;

// Sets the standard deviation of the mean of all of one sensor's scale factors.
void SetMeanScale(const Layout& layout, Part part, double stddev,
                  Dense& information) {
  const double count = 3.0 * layout.imus;
  const double coupling =
      1 / Square(count * stddev) - 1 / (count * Square(kScalePrior));
  for (int m = 0; m < layout.imus; ++m) {
    for (int n = 0; n < layout.imus; ++n) {
      information.block<3, 3>(layout.At(m, part), layout.At(n, part)).array() +=
          coupling;
    }
  }
}

}  // namespace

Belief InitialBelief(const RigConfig& config, const RigState& state, int anchor,
                     bool gyro_scale_freed) {
  const Layout layout = LayoutOf(config);
  Dense information = Dense::Identity(layout.size(), layout.size());

  for (int n = 0; n < layout.imus; ++n) {
    const auto set = [&](int first, int count, double stddev) {
      information.diagonal()
          .segment(layout.At(n, first), count)
          .setConstant(1 / Square(stddev));
    };
    const auto set_scale = [&](Part part, bool known) {
      set(part, 3, known ? kFixed : kScalePrior);
      set(part + 3, 3, known ? kFixed : kNonOrthogonalityPrior);
    };
    set(kPosition, 3, n == anchor ? kFixed : kPositionPriorM);
    set(kOrientation, 3, kOrientationPriorRad);
    set(kOffset, 1, n == anchor ? kFixed : kOffsetPriorS);
    set(kSkew, 1, n == anchor ? Square(kFixed) : kSkewPrior);
    set(kAccelBias, 3, kAccelBiasPriorMS2);
    set(kGyroBias, 3, kGyroBiasPriorRadS);
    set(kMisalignment, 3,
        config.estimate_gyro_misalignment ? kMisalignmentPriorRad : kFixed);
    if (!layout.with_scale) continue;
    set_scale(kAccelScale, config.imus[n].accelerometer_scale.has_value());
    set_scale(kGyroScale, config.imus[n].gyroscope_scale.has_value());
  }
  TieAccelOffsets(layout, information);
  if (AllScalesUnknown(config, &ImuConfig::accelerometer_scale)) {
    SetMeanScale(layout, kAccelScale, 10 * kFixed, information);
  }
  if (AllScalesUnknown(config, &ImuConfig::gyroscope_scale)) {
    SetMeanScale(layout, kGyroScale,
                 gyro_scale_freed ? kFreeGyroScale : kHeldGyroScale,
                 information);
  }

  // The rig's axes are those of the anchor's gyro, not of its accelerometer.
  // The axis of a planar motion, along which lever arms are blind, then stays
  // put while the misalignment is being learnt.
  const int orientation = layout.At(anchor, kOrientation);
  const int misalignment = layout.At(anchor, kMisalignment);
  const Mat3 turn = state[anchor].rig_from_gyro();
  const double stiffness = 1 / Square(10 * kFixed);
  information.block<3, 3>(orientation, orientation) +=
      stiffness * Mat3::Identity();
  information.block<3, 3>(misalignment, misalignment) +=
      stiffness * Mat3::Identity();
  information.block<3, 3>(orientation, misalignment) = -stiffness * turn;
  information.block<3, 3>(misalignment, orientation) =
      -stiffness * turn.transpose();
  return {layout, state, {information, Eigen::VectorXd::Zero(layout.size())}};
}

}  // namespace rigcal
