// Notices when new data disagree with the prior about an IMU's pose.
//
// A marginalized prior grows ever more certain and would fight a real change.
// Each segment's score for "this IMU has moved" is summed over several spans,
// from seconds for a knock to minutes for creep: a generalized likelihood-ratio
// test. A detection raises no alarm. It only makes the estimator let go, and
// DriftMonitor judges where the IMU then turns out to be.
#ifndef RIGCAL_CORE_MONITORING_CHANGE_DETECTOR_H_
#define RIGCAL_CORE_MONITORING_CHANGE_DETECTOR_H_

#include <array>
#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/estimation/scores.h"

namespace rigcal {

struct Change {
  int imu = 0;
  // How much of the pose to forget, as standard deviations.
  double position_m = 0;
  double orientation_rad = 0;
  // How long ago it happened, at the least.
  double age_s = 0;
  // Set where the evidence took minutes to build up, and is too precious to
  // discard: the IMU has shifted this far, give or take shift_stddev_m.
  std::optional<Vec3> shift_m = {};
  Vec3 shift_stddev_m = Vec3::Zero();
};

// How much more the scores scatter than the noise levels predict: the factor by
// which the covariance is too small. At least 1.
struct Dispersion {
  double position = 1;
  double orientation = 1;
};

class ChangeDetector {
 public:
  ChangeDetector() = default;
  explicit ChangeDetector(int imus) : imus_(imus) {}

  std::optional<Change> Update(std::span<const ImuScores> scores,
                               const DriftThresholds& thresholds);
  // Discards the evidence so far, after the estimator has let go.
  void Clear();

  // Whether no evidence of a change is building up.
  bool quiet() const { return quiet_; }
  Dispersion dispersion(int imu) const;

  void Serialize(Archive& archive) { archive(imus_, quiet_); }

 private:
  static constexpr std::array kSpansS = {2.5, 8.0, 32.0, 128.0, 512.0};

  // Sums of χ² and of its expectation, for position and orientation.
  struct Scatter {
    Eigen::Vector2d chi2 = Eigen::Vector2d::Zero();
    Eigen::Vector2d freedom = Eigen::Vector2d::Zero();
    void Serialize(Archive& archive) { archive(chi2, freedom); }
  };
  struct Imu {
    std::array<Score<6>, kSpansS.size()> sums;
    // The position's scores in equal periods, newest first. Their sums test
    // each
    // onset with nearly all the power there is, which a car's lever arm needs.
    std::array<Score<3>, 14> periods;
    int period_size = 0;
    // The scores of the last few segments, which are then judged as one.
    Score<6> batch;
    int batch_size = 0;
    // Recent batches, newest first. They may show the very change that is being
    // detected, so they do not count against it yet.
    std::array<Scatter, 6> on_probation;
    Scatter scatter;
    // The number of segments that in effect carry what is known of the
    // position,
    // from the sums of their information and of its square.
    double lively = 0;
    double information_sum = 0;
    double information_sum2 = 0;
    // The biases by which a past step of the pose would be hidden by now.
    Eigen::Matrix<double, 6, 6> hiding_biases = decltype(hiding_biases)::Zero();
    void Serialize(Archive& archive) {
      archive(sums, periods, period_size, batch, batch_size, on_probation,
              scatter, lively, information_sum, information_sum2,
              hiding_biases);
    }
  };

  static Score<6> PoseScore(const ImuScores& scores, Imu& imu);
  static Dispersion DispersionOf(const Scatter& scatter, double lively,
                                 double stddevs_off);
  static double FindSlowShift(const Score<6>& score, double weight, Imu& imu,
                              Change& change);
  static void NoteScatter(const Score<6>& score, Imu& imu);

  std::vector<Imu> imus_;
  bool quiet_ = true;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_MONITORING_CHANGE_DETECTOR_H_
