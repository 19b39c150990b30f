#include "rigcal/core/inference/misfit.h"

#include <algorithm>

#include "rigcal/core/inference/roster.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// For the gyro and the accelerometer: the misfit that never matters, in rad/s
// and m/s² RMS, and the share of the motion that one rigid body may leave. An
// accelerometer also suffers from the vibration that aliases into its bands.
constexpr std::array kSmallestMisfit = {0.008, 0.15};
constexpr std::array kRigidShare = {0.025, 0.075};
// The solver mends less than this share of the motion by itself.
constexpr double kGrossShare = 0.15;

// The mean square of the motion from 0.5 Hz up to a band.
double SlowPower(const Motion& motion, Sensor sensor, int end_band) {
  return motion.coefficients.block(1, sensor, kBandStart[end_band] - 1, 3)
      .squaredNorm();
}

// The slow residuals against what noise would leave: the running level, or that
// of this segment's fast bands.
double StrayingMerit(const Segment& segment, const BandTable& level, int imu,
                     Sensor sensor) {
  const ResidualSums& sums = segment.imus[imu].residuals;
  const auto density = [&](int band) {
    return sums.power.block<1, 3>(band, sensor).sum() /
           sums.freedom.block<1, 3>(band, sensor).mean();
  };
  const int slow_bands = kRigidBands + 1;
  const double fast = std::min(density(slow_bands), density(slow_bands + 1));
  double slow = 0, noise = 0, freedom = 0;
  for (int band = 1; band < slow_bands; ++band) {
    slow += BandSize(band) * density(band);
    noise +=
        BandSize(band) * std::max(level.block<1, 3>(band, sensor).sum(), fast);
    freedom += sums.freedom.block<1, 3>(band, sensor).sum();
  }
  const bool matters =
      segment.motion && slow > Square(kSmallestMisfit[sensor / 3]) &&
      slow >
          Square(kGrossShare) * SlowPower(*segment.motion, sensor, slow_bands);
  return matters && freedom >= 1 ? Merit(freedom * slow / noise, freedom, 1)
                                 : -INFINITY;
}

}  // namespace

std::vector<Explanation> ExplainByStraying(const Segments& segments,
                                           const NoiseModel& noise,
                                           int anchor) {
  std::vector<Explanation> explanations;
  if (segments.size() < 2) return explanations;
  const auto& imus = segments.back().imus;
  const bool pair = std::ranges::count(imus, false, [](const SegmentImu& imu) {
                      return imu.residuals.empty();
                    }) == 2;
  for (int n = 0; n < std::ssize(imus); ++n) {
    double merit = INFINITY;
    for (const Segment* segment : {&segments.back(), &segments.end()[-2]}) {
      merit = std::min(
          merit, std::max(StrayingMerit(*segment, noise.level(n), n, kGyro),
                          StrayingMerit(*segment, noise.level(n), n, kAccel)));
    }
    // Of two, either may be at fault, and the anchor stays.
    if (merit > 0 && !(pair && n == anchor))
      explanations.push_back({.cause = Cause::kStrayed,
                              .imu = n,
                              .onset_s = segments.back().centre_s,
                              .merit = merit});
  }
  return explanations;
}

bool SeesOffset(const Segment& segment, const NoiseModel& noise, int imu) {
  if (!segment.motion) return false;
  // A step of the clock leaves its size times α in the gyro's residuals.
  const ResidualSums& sums = segment.imus[imu].residuals;
  for (int band = 1; band < kBands; ++band) {
    const double alpha2 =
        segment.motion->coefficients
            .block(kBandStart[band], kAngularAccelColumn, BandSize(band), 3)
            .squaredNorm() -
        kSignificant * BandSize(band) *
            segment.motion->noise.block<1, 3>(band, kAngularAccelColumn).sum();
    const double left =
        std::max<double>(sums.power.block<1, 3>(band, kGyro).sum(),
                         noise.level(imu).block<1, 3>(band, kGyro).mean());
    if (left < Square(kSmallestClockStepS) * alpha2 * sums.freedom(band, 0) /
                   BandSize(band))
      return true;
  }
  return false;
}

bool IsSettled(const Segments& segments, int imu) {
  return 2 * std::ranges::count_if(
                 segments,
                 [&](const Segment& segment) {
                   return !segment.imus[imu].residuals.empty();
                 }) >
         kRememberedSegments;
}

double RecentPower(const Segments& segments, Sensor sensor) {
  double power = 0;
  double count = 0;
  const Motion* before = nullptr;
  for (const Segment& segment : segments) {
    if (!segment.motion) continue;
    power += SlowPower(*segment.motion, sensor, kBands - 1);
    if (before != nullptr) {
      power += (segment.motion->coefficients.block<1, 3>(0, sensor) -
                before->coefficients.block<1, 3>(0, sensor))
                   .squaredNorm() /
               2;
    }
    before = &*segment.motion;
    ++count;
  }
  return count == 0 ? 0 : power / count;
}

Misfit LastingMisfit(const RigConfig& config, const Segments& segments,
                     const NoiseModel& noise, int imu) {
  double share = 0;
  std::array<double, 2> excesses = {};
  for (const Sensor sensor : kSensors) {
    const auto levels =
        noise.level(imu).middleCols<3>(sensor).rowwise().sum().eval();
    // What chance can make of the fast bands' level.
    const double white = 3 * levels.tail<2>().minCoeff();
    // Below 0.5 Hz a misfit goes into the bias's steps.
    const double walk =
        noise.Walk(config, imu,
                   sensor == kGyro ? Unknown::kGyroBias : Unknown::kAccelBias);
    double excess = std::max(3 * Square(walk) / 2 - white, 0.0);
    for (int band = 1; band < kRigidBands; ++band)
      excess += BandSize(band) * std::max(levels[band] - white, 0.0);
    excesses[sensor / 3] = excess;
    if (excess < Square(kSmallestMisfit[sensor / 3])) continue;
    if (const double power = RecentPower(segments, sensor); power > 0)
      share =
          std::max(share, std::sqrt(excess / power) / kRigidShare[sensor / 3]);
  }
  return {share, excesses[1] > Square(kFastestSwayM) * excesses[0]};
}

}  // namespace rigcal
