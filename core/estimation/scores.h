// What the newest segment says, beyond all before it, about each IMU.
#ifndef RIGCAL_CORE_ESTIMATION_SCORES_H_
#define RIGCAL_CORE_ESTIMATION_SCORES_H_

#include <vector>

#include "rigcal/core/estimation/belief.h"

namespace rigcal {

// The evidence that some entries of the state took a step d just before the
// segment: `pull` has mean `information` d and covariance `information`, and is
// independent from segment to segment.
template <int kSize>
struct Score {
  Eigen::Matrix<double, kSize, 1> pull = decltype(pull)::Zero();
  Eigen::Matrix<double, kSize, kSize> information =
      decltype(information)::Zero();
  void Serialize(Archive& archive) { archive(pull, information); }
};

struct ImuScores {
  bool took_part = false;
  // Position, orientation, accelerometer bias and gyro bias.
  Score<12> pose_and_biases;
  // The step of the biases that would hide a step of the pose in this segment's
  // mean, and the share of a step that each bias follows in one second.
  Eigen::Matrix<double, 6, 6> hiding_biases = decltype(hiding_biases)::Zero();
  Eigen::Vector2d bias_gains = Eigen::Vector2d::Zero();
  Score<1> offset;
  Score<3> accel_bias;
  Score<3> gyro_bias;
};

// `minimum` is that of the belief to which `segment_cost` has been added.
std::vector<ImuScores> ScoreSegment(const Layout& layout,
                                    const Quadratic& segment_cost,
                                    const Minimum& minimum);

// A step's estimate, and its squared size in standard deviations.
struct StepEstimate {
  double size2 = 0;
  double chi2 = 0;
};
StepEstimate EstimateStep(const Score<1>& score);
StepEstimate EstimateStep(const Score<3>& score);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_SCORES_H_
