#include "rigcal/core/estimation/misfit.h"

#include <algorithm>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// For the gyro and the accelerometer, in rad/s and m/s² RMS.
constexpr std::array kSmallestMisfit = {0.008, 0.15};
constexpr std::array kLargestBiasJump = {0.1, 1.5};
// The solver mends less than this share of the motion by itself.
constexpr double kGrossShare = 0.15;
constexpr double kGrossStrain = 10;
// An accelerometer also suffers from the vibration that aliases into its band.
constexpr std::array kLastingShareUnit = {1.0, 3.0};

// The mean square of the motion from 0.5 Hz up to a band.
double SlowPower(const Motion& motion, int sensor, int end_band) {
  float power = 0;
  for (int k = 1; k < kBandStart[end_band]; ++k)
    power += motion.coefficients.block<1, 3>(k, 3 * sensor).squaredNorm();
  return power;
}

// The mean square of the motion up to 8 Hz, over all segments.
double RecentPower(const Segments& segments, int sensor) {
  double power = 0;
  double count = 0;
  const Motion* before = nullptr;
  for (const Segment& segment : segments) {
    if (!segment.motion) continue;
    power += SlowPower(*segment.motion, sensor, kBands - 1);
    if (before != nullptr) {
      power += (segment.motion->coefficients.block<1, 3>(0, 3 * sensor) -
                before->coefficients.block<1, 3>(0, 3 * sensor))
                   .squaredNorm() /
               2;
    }
    before = &*segment.motion;
    ++count;
  }
  return count == 0 ? 0 : power / count;
}

double GrossMisfit(const Segment& segment, int imu, int sensor) {
  constexpr int kSlowBands = 4;
  const ResidualSums& sums = segment.imus[imu].residuals;
  const auto density = [&](int band) {
    return (sums.power.block<1, 3>(band, 3 * sensor).array() /
            sums.freedom.block<1, 3>(band, 3 * sensor).array().max(1e-3f))
        .sum();
  };
  double slow = 0;
  for (int band = 1; band < kSlowBands; ++band)
    slow += BandSize(band) * density(band);
  const double as_noise =
      std::min(density(kSlowBands), density(kSlowBands + 1)) *
      (kBandStart[kSlowBands] - 1);
  if (slow < Square(kSmallestMisfit[sensor]) || slow < 5 * as_noise) return 0;
  return std::sqrt(slow /
                   (SlowPower(*segment.motion, sensor, kSlowBands) + 1e-12));
}

}  // namespace

std::optional<int> WorstMisfit(const Segment& segment,
                               const SegmentNews& news) {
  std::optional<int> worst;
  double largest = kGrossShare;
  for (int n = 0; segment.motion && n < std::ssize(segment.imus); ++n) {
    if (news.strain[n] < kGrossStrain) continue;
    const double misfit =
        std::max(GrossMisfit(segment, n, 0), GrossMisfit(segment, n, 1));
    if (misfit > largest) {
      worst = n;
      largest = misfit;
    }
  }
  return worst;
}

bool JumpedImplausibly(const SegmentImu& imu) {
  return imu.jolt.gyro_bias > 2 * Square(kLargestBiasJump[0]) ||
         imu.jolt.accel_bias > 2 * Square(kLargestBiasJump[1]);
}

int SecondsFitted(const Window& window, int imu) {
  return static_cast<int>(
      std::ranges::count_if(window.segments(), [&](const Segment& segment) {
        return segment.imus[imu].residuals.freedom.sum() > 0;
      }));
}

double LastingMisfit(const Window& window, int imu) {
  constexpr int kSlowBands = 3;
  const Jolt walk = window.noise().walk(imu);
  double share = 0;
  for (int sensor = 0; sensor < 2; ++sensor) {
    const auto levels = window.noise()
                            .level(imu)
                            .middleCols<3>(3 * sensor)
                            .rowwise()
                            .sum()
                            .eval();
    const double white = levels.tail<2>().minCoeff();
    double excess = std::max(
        1.5 * (sensor == 0 ? walk.gyro_bias : walk.accel_bias) - 3 * white,
        0.0);
    for (int band = 1; band < kSlowBands; ++band)
      excess += BandSize(band) * std::max(levels[band] - 3 * white, 0.0);
    if (excess < Square(kSmallestMisfit[sensor])) continue;
    if (const double power = RecentPower(window.segments(), sensor);
        power > 0) {
      share = std::max(share,
                       std::sqrt(excess / power) / kLastingShareUnit[sensor]);
    }
  }
  return share;
}

}  // namespace rigcal
