// The running scales of what is random: each IMU's noise in every band, from
// its residuals, and the random walks of its biases and clock, from their
// steps.
#ifndef RIGCAL_CORE_INFERENCE_NOISE_H_
#define RIGCAL_CORE_INFERENCE_NOISE_H_

#include <array>
#include <span>
#include <vector>

#include "rigcal/core/inference/segment.h"
#include "rigcal/core/solver/scores.h"

namespace rigcal {

// Where a sensor's three channels begin.
enum Sensor : int { kGyro = 0, kAccel = 3 };
inline constexpr Sensor kSensors[] = {kGyro, kAccel};

class NoiseModel {
 public:
  NoiseModel() = default;
  explicit NoiseModel(const RigConfig& config);
  explicit NoiseModel(const std::vector<BandTable>& levels);

  void UpdateLevels(const RigConfig& config, const Segments& segments,
                    std::span<const Track> tracks);
  // Widens a random walk whose newest step is larger than it predicts, and
  // narrows it again, down to the stated one, when it is not.
  void UpdateWalk(int imu, Unknown id, const Score& step);

  // For FitMotion(). A band that an IMU samples too slowly has a huge variance.
  std::vector<BandTable> Variances() const;
  // The measured variances, also of such bands.
  const BandTable& level(int imu) const { return imus_[imu].level; }
  // The level of one sensor, as a noise density.
  double Density(int imu, Sensor sensor) const;
  // The standard deviation of one second's step of a block that walks.
  double Walk(const RigConfig& config, int imu, Unknown id) const;

  // How far a clock may have wandered while no motion could show it.
  double UnseenWanderS(int imu) const;

  void Serialize(Archive& archive) { archive.PerImu(imus_); }

 private:
  struct Imu {
    BandTable level = BandTable::Zero();
    int bands_sampled = kBands;
    // On the variances of the walks, in the order of Unknown.
    std::array<double, 4> walk_factors = {1, 1, 1, 1};
    // A running mean of the offset's steps, in standard deviations.
    double offset_trend = 0;
    // For how many seconds of late nothing has shown the offset.
    int blind_s = 0;
    void Serialize(Archive& archive) {
      archive(level, bands_sampled, walk_factors, offset_trend, blind_s);
      archive.Require(bands_sampled >= kRigidBands - 1 &&
                      bands_sampled <= kBands);
    }
  };

  std::vector<Imu> imus_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_NOISE_H_
