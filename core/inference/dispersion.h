// How much more successive seconds disagree than the noise levels predict: the
// factor by which a covariance is too small. Errors of the model last longer
// than noise, so they do not average out as fast.
#ifndef RIGCAL_CORE_INFERENCE_DISPERSION_H_
#define RIGCAL_CORE_INFERENCE_DISPERSION_H_

#include <array>
#include <vector>

#include "rigcal/core/math/rotation.h"
#include "rigcal/core/model/kinds.h"
#include "rigcal/core/model/motion_fit.h"
#include "rigcal/core/saving/archive.h"
#include "rigcal/core/solver/scores.h"

namespace rigcal {

class Dispersion {
 public:
  // For one IMU. Each is at least 1.
  struct Factors {
    double position = 1;
    double orientation = 1;
    double any() const { return std::max(position, orientation); }
  };

  // What lasts of it.
  struct Record {
    // Running sums of χ² and of its expectation, for position and orientation.
    Eigen::Vector2d chi2 = Eigen::Vector2d::Zero();
    Eigen::Vector2d freedom = Eigen::Vector2d::Zero();
    // The number of seconds that in effect carry what is known of the position.
    double lively_s = 0;
    void Serialize(Archive& archive) { archive(chi2, freedom, lively_s); }
  };

  Dispersion() = default;
  explicit Dispersion(const std::vector<Record>& records);

  // Takes in one second's score for a step of the IMU's pose.
  void Add(int imu, const Score& pose);
  // Discards the last seconds, whose scatter has been explained.
  void ForgetRecent();
  // For an IMU whose pose is learnt anew.
  void Unprove(int imu);

  // For all that is known of the IMU.
  Factors Of(int imu) const;
  // For evidence from span_s seconds, and without the scatter of the last ones,
  // which may be the very change that is being tested for.
  double Proven(int imu, double span_s) const;
  // What has been measured, with nothing assumed.
  double Shown(int imu) const;
  // Real sensors are off by a share of the signal too. In the first seconds of
  // motion the blocks absorb that, and no residual shows it. This is that share
  // for each IMU, until lively seconds have worn it away.
  std::vector<double> Distrust() const;
  Record record(int imu) const;

  void Serialize(Archive& archive) { archive.PerImu(imus_); }

 private:
  struct Imu {
    Record proven;
    // Newest first.
    std::array<Record, 6> recent;
    // The scores of the last few seconds, which are then judged as one.
    Vec6 pull = Vec6::Zero();
    Mat6 information = Mat6::Zero();
    int seconds = 0;
    // Of the position's information in each second, and of its square.
    double information_sum = 0;
    double information_sum2 = 0;
    void Serialize(Archive& archive) {
      archive(proven, recent, pull, information, seconds, information_sum,
              information_sum2);
    }
  };

  std::vector<Imu> imus_;
};

// The variances, with those shares of the signal added.
std::vector<BandTable> Distrusted(std::vector<BandTable> variances,
                                  const Spectra& spectra,
                                  const std::vector<double>& shares);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_DISPERSION_H_
