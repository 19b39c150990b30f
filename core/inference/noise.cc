#include "rigcal/core/inference/noise.h"

#include <algorithm>
#include <cmath>

#include "absl/container/inlined_vector.h"
#include "rigcal/core/math/prefetch.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"
#include "rigcal/core/model/robust.h"

namespace rigcal {
namespace {

using enum Unknown;

// Of a consumer gyro and accelerometer: starting values where none are stated.
constexpr std::array kUsualDensity = {2e-4, 2e-3};
constexpr std::array kUsualWalk = {2e-5, 1e-3};
// No sensor is better than this share of those.
constexpr double kBestShare = 0.01;
// Per √s, for clocks that show no wander.
constexpr double kLowestOffsetWalkS = 1e-6;
// Above this share of the sample rate, images of the signal reach the band.
constexpr double kHighestRateShare = 0.26;
// Nor is a band used whose top the bridges over holes weaken by more.
constexpr double kMostBlur = 0.02;
// A factor on a variance that is as good as infinite.
constexpr double kBoundless = 1e8;

struct Stated {
  Stated(const ImuConfig& imu, Sensor sensor) {
    const int s = sensor / 3;
    const std::optional<double> density = sensor == kGyro
                                              ? imu.gyroscope_noise_density
                                              : imu.accelerometer_noise_density;
    floor =
        Square(std::max(density.value_or(0), kBestShare * kUsualDensity[s]));
    start = std::max(floor, Square(density.value_or(kUsualDensity[s])));
    walk = std::max((sensor == kGyro ? imu.gyroscope_random_walk
                                     : imu.accelerometer_random_walk)
                        .value_or(kUsualWalk[s]),
                    kBestShare * kUsualWalk[s]);
  }
  // Variances, and a standard deviation.
  double floor, start, walk;
};

// `expected`, unless the measurement is significantly different.
double Shrink(double expected, double power, double freedom) {
  constexpr double kHalfWayZ4 = 40;  // At 2.5 standard deviations.
  if (!(freedom > 0)) return expected;
  const double log_ratio =
      std::log(power / freedom / expected + 1 / kBoundless);
  const double z4 = Square(Square(log_ratio) * freedom / 2);
  return expected * std::exp(log_ratio * z4 / (z4 + kHalfWayZ4));
}

struct Sums {
  Vec3 power = Vec3::Zero();
  Vec3 freedom = Vec3::Zero();
};

// One sensor's sums in one band, each segment weighted against the median one.
Sums RobustSums(const Segments& segments, int imu, Sensor sensor, int band) {
  absl::InlinedVector<Sums, kRememberedSegments> own;
  std::vector<double> levels;
  levels.reserve(segments.size());
  for (const Segment& segment : segments) {
    const ResidualSums& sums = segment.imus[imu].residuals;
    const Sums part{sums.power.block<1, 3>(band, sensor).cast<double>(),
                    sums.freedom.block<1, 3>(band, sensor).cast<double>()};
    if (!(part.freedom.sum() > 0 && part.power.sum() > 0)) continue;
    own.push_back(part);
    levels.push_back(part.power.sum() / part.freedom.sum());
  }
  Sums total;
  if (own.empty()) return total;
  const double median = Quantile(std::move(levels), 0.5);
  for (const Sums& part : own) {
    total.power +=
        part.power / Inflation(part.power.sum() / median, part.freedom.sum());
    total.freedom += part.freedom;
  }
  return total;
}

// Few residuals make a poor variance, so each level is that of its parent
// (axis, band, sensor, stated value) until it is significantly different.
void Measure(const Segments& segments, int imu, Sensor sensor,
             const Stated& stated, int bands_sampled, BandTable& levels) {
  std::array<Sums, kBands> sums;
  std::vector<double> band_levels;
  band_levels.reserve(kBands);
  double freedom = 0;
  for (int band = 1; band < kBands; ++band) {
    sums[band] = RobustSums(segments, imu, sensor, band);
    const double band_freedom = sums[band].freedom.sum();
    if (band >= bands_sampled || band_freedom < 1) continue;
    band_levels.push_back(sums[band].power.sum() / band_freedom);
    freedom += band_freedom / 3;
  }
  if (freedom < 1) return;
  const double white = std::max(
      stated.floor,
      Shrink(stated.start, Quantile(std::move(band_levels), 0.49) * freedom,
             freedom));

  double above = white;
  for (int band = kBands - 1; band > 0; --band) {
    const auto& [power, band_freedom] = sums[band];
    // Within a segment the bias is constant, so its walk counts as noise.
    const double walk = Square(
        stated.walk / (2 * std::numbers::pi * CentreHz(kBandStart[band])));
    // The lowest bands have the fewest residuals, and real noise rises there.
    const double expected =
        (band + 1 < kRigidBands ? std::max(white, above) : white) + walk;
    above = std::max(stated.floor,
                     Shrink(expected, power.sum(), band_freedom.sum()));
    for (int axis = 0; axis < 3; ++axis) {
      levels(band, sensor + axis) =
          std::max({stated.floor, kBestShare * above,
                    Shrink(above, power[axis], band_freedom[axis])});
    }
  }
  levels.block<1, 3>(0, sensor) = levels.block<1, 3>(1, sensor);
}

}  // namespace

NoiseModel::NoiseModel(const RigConfig& config) : imus_(config.imus.size()) {
  for (size_t n = 0; n < imus_.size(); ++n) {
    for (const Sensor sensor : kSensors)
      imus_[n].level.middleCols<3>(sensor).setConstant(
          Stated(config.imus[n], sensor).start);
  }
}

NoiseModel::NoiseModel(const std::vector<BandTable>& levels) {
  for (const BandTable& level : levels) imus_.push_back({level});
}

void NoiseModel::UpdateLevels(const RigConfig& config, const Segments& segments,
                              std::span<const Track> tracks) {
  for (const Segment& segment : segments)
    Prefetch(segment.imus.data(), segment.imus.size());
  for (int n = 0; n < std::ssize(imus_); ++n) {
    int& bands = imus_[n].bands_sampled = kRigidBands - 1;
    while (bands < kBands &&
           BandTopHz(bands) <= kHighestRateShare * tracks[n].rate_hz() &&
           tracks[n].holes().BlurAt(BandTopHz(bands)) < kMostBlur)
      ++bands;
    for (const Sensor sensor : kSensors)
      Measure(segments, n, sensor, Stated(config.imus[n], sensor), bands,
              imus_[n].level);
  }
  // Two IMUs show only the sum of their noises. Left alone, the shares would
  // drift apart, and the noise of the motion be underrated.
  if (imus_.size() != 2) return;
  for (const Sensor sensor : kSensors) {
    const double first = Stated(config.imus[0], sensor).start,
                 second = Stated(config.imus[1], sensor).start;
    const auto sum = (imus_[0].level.middleCols<3>(sensor) +
                      imus_[1].level.middleCols<3>(sensor))
                         .eval();
    imus_[0].level.middleCols<3>(sensor) = first / (first + second) * sum;
    imus_[1].level.middleCols<3>(sensor) = second / (first + second) * sum;
  }
}

void NoiseModel::UpdateWalk(int imu, Unknown id, const Score& step) {
  // Each second the variance's logarithm moves by this share of the step's χ²
  // less a usual one, which chance alone does not keep up.
  constexpr double kGain = 0.25;
  constexpr double kUsualChi2 = 1.35;
  const int size = step.pull.size();
  const double ridge = 1 / Square(KindOf(id).prior);
  double chi2 =
      SmallChi2(step.pull.data(), step.information.data(), size, size, ridge) /
      size;
  if (id == kOffset) {
    // A second that hardly sees the offset says nothing of its walk.
    const bool blind =
        !(step.information(0, 0) * Square(KindOf(kAccelOffset).prior) > 1);
    int& blind_s = imus_[imu].blind_s;
    blind_s =
        blind ? std::clamp(blind_s, 0, kLongMemory - 1) + 1 : blind_s * 2 / 3;
    if (blind) return;
    // A filter that lags shows it sooner in a run of steps of one sign. That
    // mean outlasts its cause, and must not raise a walk that has caught up.
    double& trend = imus_[imu].offset_trend;
    const double inflation = Inflation(chi2 / 4, 1);
    trend +=
        kGain *
        (step.pull[0] / std::sqrt(step.information(0, 0) * inflation) - trend);
    chi2 = std::min(Square(trend) * (2 - kGain) / kGain, 10 * chi2);
  }
  double& factor = imus_[imu].walk_factors[static_cast<int>(id)];
  factor =
      std::clamp(factor * std::exp(kGain * (std::min(chi2, 10.0) - kUsualChi2)),
                 1.0, kBoundless);
}

std::vector<BandTable> NoiseModel::Variances() const {
  std::vector<BandTable> variances;
  for (const Imu& imu : imus_) {
    variances.push_back(imu.level);
    BandTable& table = variances.back();
    table.bottomRows(kBands - imu.bands_sampled) *= kBoundless;
    // A band with over twice the residuals of a slower one flexes. That follows
    // the motion and does not average out, so it fades, and all above it too.
    Eigen::Array2d least = Eigen::Array2d::Constant(INFINITY);
    for (int band = 1; band < kBands; ++band) {
      const Eigen::Array2d own(imu.level.block<1, 3>(band, kGyro).sum(),
                               imu.level.block<1, 3>(band, kAccel).sum());
      if (band >= kRigidBands)
        table.bottomRows(kBands - band) *=
            Square(std::max((own / least).maxCoeff() / 2, 1.0));
      least = least.min(own);
    }
  }
  return variances;
}

double NoiseModel::Density(int imu, Sensor sensor) const {
  double sum = 0;
  const int bands = imus_[imu].bands_sampled;
  for (int band = 0; band < bands; ++band)
    sum += BandSize(band) * level(imu).block<1, 3>(band, sensor).mean();
  return std::sqrt(sum / kBandStart[bands]);
}

double NoiseModel::UnseenWanderS(int imu) const {
  return 2 * kLowestOffsetWalkS * imus_[imu].blind_s;
}

double NoiseModel::Walk(const RigConfig& config, int imu, Unknown id) const {
  const auto factor = [&](Unknown of) {
    return imus_[imu].walk_factors[static_cast<int>(of)];
  };
  if (id == kOffset) return kLowestOffsetWalkS * std::sqrt(factor(id));
  if (id == kSkew) {
    // A wandering offset changes course in about this time. Chance raises its
    // factor as far as that now and then.
    constexpr double kWanderS = 10;
    constexpr double kChanceFactor = 30;
    return kLowestOffsetWalkS / kWanderS *
           std::sqrt(
               std::max(factor(kOffset) - kChanceFactor, Square(kBestShare)));
  }
  return Stated(config.imus[imu], id == kGyroBias ? kGyro : kAccel).walk *
         std::sqrt(factor(id));
}

}  // namespace rigcal
