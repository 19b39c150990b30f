#include "rigcal/core/estimation/priors.h"

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Typical of consumer MEMS parts as they are sold.
constexpr double kAccelBiasPriorMS2 = 0.3;
constexpr double kGyroBiasPriorRadS = 0.05;
constexpr double kScalePrior = 0.01;
constexpr double kNonOrthogonalityPrior = 0.007;
// For what is held fixed, in any unit.
constexpr double kFixed = 1e-7;

// Gives the scale factors of the listed IMUs one more error in common, or holds
// their mean fixed.
void ShareScale(const Layout& layout, const std::vector<int>& imus, Part part,
                bool fixed, Dense& information) {
  const double count = 3.0 * static_cast<double>(imus.size());
  const double own = Square(kScalePrior);
  const double shared = Square(kSharedScalePrior);
  const double coupling = fixed ? -1 / Square(100 * kFixed)
                                : shared / (own * (own + count * shared));
  for (const int m : imus) {
    for (const int n : imus) {
      information.block<3, 3>(layout.At(m, part), layout.At(n, part)).array() -=
          coupling;
    }
  }
}

}  // namespace

double UnseenScaleVariance(const RigConfig& config) {
  for (const ImuConfig& imu : config.imus) {
    if (imu.accelerometer_scale) return 0;
  }
  return Square(kSharedScalePrior) +
         Square(kScalePrior) / (3.0 * static_cast<double>(config.imus.size()));
}

Belief InitialBelief(const RigConfig& config, const RigState& state,
                     int anchor) {
  const Layout layout = LayoutOf(config);
  Dense information = Dense::Identity(layout.size(), layout.size());
  std::vector<int> unknown_accels, unknown_gyros;
  for (int n = 0; n < layout.imus; ++n) {
    const auto set = [&](int first, int count, double stddev) {
      information.diagonal()
          .segment(layout.At(n, first), count)
          .setConstant(1 / Square(stddev));
    };
    const auto set_scale = [&](Part part, bool known,
                               std::vector<int>& unknown) {
      set(part, 3, known ? kFixed : kScalePrior);
      set(part + 3, 3, known ? kFixed : kNonOrthogonalityPrior);
      if (!known) unknown.push_back(n);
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
    set_scale(kAccelScale, config.imus[n].accelerometer_scale.has_value(),
              unknown_accels);
    set_scale(kGyroScale, config.imus[n].gyroscope_scale.has_value(),
              unknown_gyros);
  }
  ShareScale(layout, unknown_accels, kAccelScale,
             std::ssize(unknown_accels) == layout.imus, information);
  ShareScale(layout, unknown_gyros, kGyroScale, /*fixed=*/false, information);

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
