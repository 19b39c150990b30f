// Each IMU's noise, bandwidth and random walks, taken from the residuals.
#ifndef RIGCAL_CORE_ESTIMATION_NOISE_H_
#define RIGCAL_CORE_ESTIMATION_NOISE_H_

#include <span>
#include <vector>

#include "rigcal/core/estimation/block.h"
#include "rigcal/core/estimation/scores.h"
#include "rigcal/core/estimation/segment.h"

namespace rigcal {

// Vehicles are rigid in this many bands, up to 2 Hz.
inline constexpr int kRigidBands = 3;

class NoiseModel {
 public:
  NoiseModel() = default;
  explicit NoiseModel(const RigConfig& config);

  // Sets the levels in each band, and which bands are used.
  void UpdateLevels(const Segments& segments, std::span<const double> rates_hz);
  // Widens a random walk whose steps are larger than it predicts, and narrows
  // it again, down to the stated one, when they are not.
  void UpdateWalks(std::span<const ImuScores> scores);

  // Counts a new segment towards trust in its IMUs.
  void NoteExperience(const Segment& segment);
  void ResetWalks(int imu);
  // Uses no more than this many bands of an IMU from now on.
  void LimitBands(int imu, int bands) { imus_[imu].band_limit = bands; }

  // For FitMotion(). A band that is not used has a huge variance.
  std::vector<BandTable> VariancesIn(const Block& block) const;
  // The measured variances, also of bands that are not used.
  const BandTable& level(int imu) const { return imus_[imu].level; }
  int bands_used(int imu) const { return imus_[imu].bands_used; }
  // The variances of one second's steps.
  Jolt walk(int imu) const;
  double skew_walk(int imu) const;

  void Serialize(Archive& archive) { archive(imus_, variances_); }

 private:
  // Variances, for the gyro and then the accelerometer.
  struct Sensor {
    double start = 0;
    double floor = 0;
    double walk_floor = 0;
    double walk_factor = 1;
    void Serialize(Archive& archive) {
      archive(start, floor, walk_floor, walk_factor);
    }
  };
  struct Imu {
    std::array<Sensor, 2> sensors;
    BandTable level;
    int bands_used = kBands;
    int band_limit = kBands;
    double offset_walk_factor = 1;
    // A running mean of the offset's steps, in standard deviations.
    double offset_trend = 0;
    // The share of the signal that is taken for error.
    double distrust = 0;
    void Serialize(Archive& archive) {
      archive(sensors, level, bands_used, band_limit, offset_walk_factor,
              offset_trend, distrust);
    }
  };

  void UpdateSensorLevels(const Segments& segments, int imu, int sensor,
                          int bands_sampled);
  void ChooseBands(int imu, int bands_sampled);

  std::vector<Imu> imus_;
  std::vector<BandTable> variances_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_NOISE_H_
