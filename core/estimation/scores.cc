#include "rigcal/core/estimation/scores.h"

#include <Eigen/LU>

namespace rigcal {
namespace {

// The scored entries are the first of each IMU.
constexpr int kScored = PadToLanes(kMisalignment);
// Keeps a step that nothing measures at zero: no step exceeds 100 of any unit.
constexpr double kLeastInformation = 1e-4;

}  // namespace

std::vector<ImuScores> ScoreSegment(const Layout& layout,
                                    const Quadratic& segment_cost,
                                    const Minimum& minimum) {
  const Dense& h = segment_cost.information;
  std::vector<ImuScores> scores(layout.imus);
  // With P the covariance after the update, the information is H - H P H.
  Dense absorbed(layout.size(), layout.imus * kScored);
  for (int n = 0; n < layout.imus; ++n)
    CopyColumns(h, layout.At(n, 0), kScored, absorbed, n * kScored);
  SolveTransposedInPlace(minimum.factor, absorbed);
  Dense information(kScored, kScored);
  for (int n = 0; n < layout.imus; ++n) {
    const int first = layout.At(n, 0);
    scores[n].took_part = h(first + kGyroBias, first + kGyroBias) > 0;
    if (!scores[n].took_part) continue;

    information = h.block<kScored, kScored>(first, first);
    AddUpperGram(absorbed, n * kScored, -1, information);
    Symmetrize(information);
    const auto fill = [&]<int kSize>(Part part, Score<kSize>& score) {
      score.information = information.block<kSize, kSize>(part, part);
      for (int i = 0; i < kSize; ++i) {
        score.pull[i] = segment_cost.pull[first + part + i] -
                        h.row(first + part + i).dot(minimum.change);
      }
    };
    Score<kMisalignment> all;
    fill(kPosition, all);
    static_assert(kOrientation == kPosition + 3 && kGyroBias == kAccelBias + 3);
    const auto index = [](int i) { return i < 6 ? i : i - 6 + kAccelBias; };
    for (int i = 0; i < 12; ++i) {
      scores[n].pose_and_biases.pull[i] = all.pull[index(i)];
      for (int j = 0; j < 12; ++j)
        scores[n].pose_and_biases.information(i, j) =
            all.information(index(i), index(j));
    }
    for (int sensor = 0; sensor < 2; ++sensor) {
      const int bias = kAccelBias + 3 * sensor;
      const Mat3 own_information = h.block<3, 3>(first + bias, first + bias);
      const Mat3 inverse =
          (own_information + kLeastInformation * Mat3::Identity()).inverse();
      scores[n].hiding_biases.middleRows<3>(3 * sensor) =
          -inverse * h.block<3, 6>(first + bias, first);
      scores[n].bias_gains[sensor] =
          std::clamp(1 - information.block<3, 3>(bias, bias).trace() /
                             own_information.trace(),
                     0.0, 1.0);
    }
    fill(kOffset, scores[n].offset);
    fill(kAccelBias, scores[n].accel_bias);
    fill(kGyroBias, scores[n].gyro_bias);
  }
  return scores;
}

StepEstimate EstimateStep(const Score<1>& score) {
  const double step =
      score.pull[0] / std::max(score.information(0, 0), kLeastInformation);
  return {step * step, step * score.pull[0]};
}

StepEstimate EstimateStep(const Score<3>& score) {
  const Vec3 step =
      (score.information + kLeastInformation * Mat3::Identity()).inverse() *
      score.pull;
  return {step.squaredNorm(), step.dot(score.pull)};
}

}  // namespace rigcal
