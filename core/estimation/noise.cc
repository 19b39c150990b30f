#include "rigcal/core/estimation/noise.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Densities for the gyro and the accelerometer: starting values where none are
// stated, and the lowest that are ever believed.
constexpr std::array kUsualDensity = {2e-4, 2e-3};
constexpr std::array kLowestDensity = {2e-6, 2e-5};
constexpr std::array kUsualWalk = {2e-5, 1e-3};
constexpr std::array kLowestWalk = {1e-7, 1e-6};
// Per √s, for clocks that show no wander.
constexpr double kLowestOffsetWalkS = 1e-6;
constexpr double kLowestSkewWalk = 1e-9;
// A wandering offset changes course in about this time.
constexpr double kWanderTimeS = 10;
constexpr double kLargestWalkFactor = 1e8;

// Above this share of the sample rate, images of the signal reach the band.
constexpr double kHighestRateShare = 0.26;
// Above the rigid bands, one with this many times the
// variance of a lower one shows flex, and flex that follows the motion does not
// average out: that band and all above it are left out.

constexpr double kFlexVarianceRatio = 4;
constexpr double kUnusedVarianceFactor = 1e6;
// With fewer degrees of freedom than this the levels stay as they are.
constexpr double kLeastFreedom = 1.5;
// One segment counts for at most this many times the median one.
constexpr double kLargestToMedian = 6;

// Real sensors are off by a share of the signal too. In the first seconds of
// motion the parameters absorb that, and no residual shows it, so it is assumed
// until each lively second has cut it by this factor.
constexpr double kFirstDistrust = 0.03;
constexpr double kDistrustKeep = 0.7;
constexpr double kIdleDistrustKeep = 0.99;
// A second is lively if its rate is this many times the noise.
constexpr double kLivelyRatio = 20;

// `expected`, unless the measurement is significantly different.
double Shrink(double expected, double power, double freedom) {
  constexpr double kHalfWayZ4 = 40;  // At 2.5 standard deviations.
  if (freedom < 0.5) return expected;
  const double log_ratio =
      std::log(std::max(power / freedom / expected, 1e-12));
  const double z4 = Square(Square(log_ratio) * freedom / 2);
  return expected * std::exp(log_ratio * z4 / (z4 + kHalfWayZ4));
}

// One sensor's sums in one band over all segments, with outliers capped.
std::pair<Vec3, Vec3> RobustSums(const Segments& segments, int imu, int sensor,
                                 int band) {
  const auto part = [&](const auto& table) {
    return table.template block<1, 3>(band, 3 * sensor);
  };
  std::vector<double> levels;
  levels.reserve(segments.size());
  for (const Segment& segment : segments) {
    const ResidualSums& sums = segment.imus[imu].residuals;
    const float freedom = part(sums.freedom).sum();
    if (freedom > 1e-3f) levels.push_back(part(sums.power).sum() / freedom);
  }
  Vec3 power = Vec3::Zero(), freedom = Vec3::Zero();
  if (levels.empty()) return {power, freedom};
  const double cap = kLargestToMedian * Quantile(std::move(levels), 0.6);
  for (const Segment& segment : segments) {
    const ResidualSums& sums = segment.imus[imu].residuals;
    const double most = cap * part(sums.freedom).sum();
    const double total = part(sums.power).sum();
    power +=
        part(sums.power).cast<double>() * (total > most ? most / total : 1);
    freedom += part(sums.freedom).cast<double>();
  }
  return {power, freedom};
}

// The level that the last two segments both exceed in every band. It follows a
// sudden rise of the noise at once, where the median takes seconds.
double LatestLevel(const Segments& segments, int imu, int sensor) {
  double least = INFINITY;
  int found = 0;
  for (auto segment = segments.rbegin();
       segment != segments.rend() && found < 2; ++segment) {
    const ResidualSums& sums = segment->imus[imu].residuals;
    if (sums.freedom.sum() == 0) continue;
    ++found;
    // The three lowest bands have too few residuals to be taken singly.
    for (const auto& [first, count] :
         {std::pair(1, 3), std::pair(4, 1), std::pair(5, 1)}) {
      const float freedom =
          sums.freedom.block(first, 3 * sensor, count, 3).sum();
      if (freedom > 1e-3f)
        least = std::min<double>(
            least,
            sums.power.block(first, 3 * sensor, count, 3).sum() / freedom);
    }
  }
  return found == 2 && std::isfinite(least) ? least : 0;
}

// `chi2` has mean 1 when the walk is right. The dead band keeps chance alone
// from raising it.
void Adapt(double& factor, double chi2, double dead_band, double gain) {
  constexpr double kLargestChi2 = 12;
  factor = std::clamp(
      factor * std::exp(gain * (std::min(chi2, kLargestChi2) - 1 - dead_band)),
      1.0, kLargestWalkFactor);
}

}  // namespace

NoiseModel::NoiseModel(const RigConfig& config) {
  for (const ImuConfig& stated : config.imus) {
    Imu& imu = imus_.emplace_back();
    imu.distrust = kFirstDistrust;
    const std::array densities = {stated.gyroscope_noise_density,
                                  stated.accelerometer_noise_density};
    const std::array walks = {stated.gyroscope_random_walk,
                              stated.accelerometer_random_walk};
    for (int s = 0; s < 2; ++s) {
      Sensor& sensor = imu.sensors[s];
      sensor.floor =
          Square(std::max(densities[s].value_or(0), kLowestDensity[s]));
      sensor.start = std::max(sensor.floor,
                              Square(densities[s].value_or(kUsualDensity[s])));
      sensor.walk_floor =
          Square(std::max(walks[s].value_or(kUsualWalk[s]), kLowestWalk[s]));
      imu.level.middleCols<3>(3 * s).setConstant(sensor.start);
    }
    variances_.push_back(imu.level);
  }
}

void NoiseModel::UpdateLevels(const Segments& segments,
                              std::span<const double> rates_hz) {
  std::vector<double> rigid_bands;
  for (int n = 0; n < std::ssize(imus_); ++n) {
    int bands_sampled = kRigidBands;
    while (bands_sampled < kBands &&
           BandTopHz(bands_sampled) <= kHighestRateShare * rates_hz[n])
      ++bands_sampled;
    UpdateSensorLevels(segments, n, 0, bands_sampled);
    UpdateSensorLevels(segments, n, 1, bands_sampled);
    ChooseBands(n, bands_sampled);
    rigid_bands.push_back(
        imus_[n].bands_used < bands_sampled ? imus_[n].bands_used : kBands);
  }
  // Where most IMUs disagree the vehicle flexes, and the rest agree by chance.
  const int shared = static_cast<int>(Quantile(rigid_bands, 0.5));
  for (int n = 0; n < std::ssize(imus_); ++n) {
    variances_[n] = imus_[n].level;
    variances_[n].bottomRows(kBands - std::min(imus_[n].bands_used, shared)) *=
        kUnusedVarianceFactor;
  }
}

// Few residuals make a poor variance, so each level is that of its parent
// (axis, band, sensor, stated value) until it is significantly different.
void NoiseModel::UpdateSensorLevels(const Segments& segments, int imu,
                                    int sensor, int bands_sampled) {
  const Sensor& stated = imus_[imu].sensors[sensor];
  std::array<std::pair<Vec3, Vec3>, kBands> sums;
  std::vector<double> band_levels;
  double freedom = 0;
  for (int band = 1; band < kBands; ++band) {
    sums[band] = RobustSums(segments, imu, sensor, band);
    const double band_freedom = sums[band].second.sum();
    if (band >= bands_sampled || band_freedom < 0.5) continue;
    band_levels.push_back(sums[band].first.sum() / band_freedom);
    freedom += band_freedom / 3;
  }
  if (freedom < kLeastFreedom) return;
  const double floor =
      std::max(stated.floor, 0.8 * LatestLevel(segments, imu, sensor));
  const double white = std::max(
      floor,
      Shrink(stated.start, Quantile(band_levels, 0.49) * freedom, freedom));

  auto level = imus_[imu].level.middleCols<3>(3 * sensor);
  double above = white;
  for (int band = kBands - 1; band > 0; --band) {
    const auto& [power, band_freedom] = sums[band];
    // Within a block the bias is constant, so its walk counts as noise.
    const double walk =
        stated.walk_floor / Square(std::numbers::pi * 1.5 * BandTopHz(band));
    // The lowest bands have the fewest residuals, and real noise rises there.
    const double expected =
        (band < kRigidBands ? std::max(white, above) : white) + walk;
    above = std::max(floor, Shrink(expected, power.sum(), band_freedom.sum()));
    for (int axis = 0; axis < 3; ++axis) {
      level(band, axis) =
          std::max({floor, 0.01 * above,
                    Shrink(above, power[axis], band_freedom[axis])});
    }
    if (band == kRigidBands) above = std::min(above, 2 * white);
  }
  level.row(0) = level.row(1);
}

void NoiseModel::ChooseBands(int imu, int bands_sampled) {
  Imu& model = imus_[imu];
  const auto flexes = [&](int band) {
    // A band that is left out must improve clearly to come back.
    const double ratio =
        kFlexVarianceRatio * (band < model.bands_used ? 1 : 0.5);
    const auto worse = [&](int first) {
      const auto totals =
          model.level.middleCols<3>(first).rowwise().sum().eval();
      return totals[band] > ratio * totals.segment(1, band - 1).minCoeff();
    };
    return worse(0) || worse(3);
  };
  int used = kRigidBands;
  while (used < std::min(bands_sampled, model.band_limit) && !flexes(used))
    ++used;
  model.bands_used = used;
}

void NoiseModel::UpdateWalks(std::span<const ImuScores> scores) {
  // A segment that places the offset worse than this says nothing of its walk.
  constexpr double kCoarsestOffsetS = 0.02;
  constexpr double kTrendGain = 0.25;
  for (size_t n = 0; n < imus_.size(); ++n) {
    if (!scores[n].took_part) continue;
    Imu& imu = imus_[n];
    Adapt(imu.sensors[0].walk_factor,
          EstimateStep(scores[n].gyro_bias).chi2 / 3, 0.3, 0.2);
    Adapt(imu.sensors[1].walk_factor,
          EstimateStep(scores[n].accel_bias).chi2 / 3, 0.3, 0.2);
    const double information = scores[n].offset.information(0, 0);
    if (information < 1 / Square(kCoarsestOffsetS)) continue;
    // A filter that lags shows it sooner in a run of steps of one sign.
    const double step = std::clamp(
        scores[n].offset.pull[0] / std::sqrt(information), -4.0, 4.0);
    imu.offset_trend += kTrendGain * (step - imu.offset_trend);
    const double trend_chi2 =
        Square(imu.offset_trend) * (2 - kTrendGain) / kTrendGain;
    // The mean outlasts its cause, and must not raise a walk that has caught
    // up.
    Adapt(imu.offset_walk_factor, std::min(trend_chi2, 10 * Square(step)), 0.4,
          0.25);
  }
}

void NoiseModel::NoteExperience(const Segment& segment) {
  if (!segment.motion) return;
  const double power =
      segment.motion->coefficients.block<kBandStart[4] - 1, 3>(1, kRateColumn)
          .squaredNorm();
  const bool lively =
      power > Square(kLivelyRatio) *
                  segment.motion->noise.block<3, 3>(1, kRateColumn).sum();
  const double keep = lively ? kDistrustKeep : kIdleDistrustKeep;
  for (size_t n = 0; n < imus_.size(); ++n) {
    double& distrust = imus_[n].distrust;
    if (segment.imus[n].residuals.freedom.sum() > 0)
      distrust = distrust < 1e-5 ? 0 : distrust * keep;
  }
}

std::vector<BandTable> NoiseModel::VariancesIn(const Block& block) const {
  std::vector<BandTable> variances = variances_;
  for (size_t i = 0; i < block.imus.size(); ++i) {
    const double distrust = imus_[block.imus[i]].distrust;
    for (int band = 0; distrust > 0 && band < kBands; ++band) {
      const int measured = std::max(band, 1);
      for (int first = 0; first < kChannels; first += 3) {
        const auto signal = block.spectra[i].block(kBandStart[measured], first,
                                                   BandSize(measured), 3);
        variances[block.imus[i]].block<1, 3>(band, first).array() +=
            Square(distrust) * signal.squaredNorm() / signal.size();
      }
    }
  }
  return variances;
}

void NoiseModel::ResetWalks(int imu) {
  for (Sensor& sensor : imus_[imu].sensors) sensor.walk_factor = 1;
  imus_[imu].offset_walk_factor = 1;
  imus_[imu].offset_trend = 0;
}

Jolt NoiseModel::walk(int imu) const {
  const Imu& model = imus_[imu];
  return {
      .accel_bias = model.sensors[1].walk_floor * model.sensors[1].walk_factor,
      .gyro_bias = model.sensors[0].walk_floor * model.sensors[0].walk_factor,
      .offset_s2 = Square(kLowestOffsetWalkS) * model.offset_walk_factor};
}

double NoiseModel::skew_walk(int imu) const {
  // Chance raises the factor this far now and then.
  constexpr double kChanceFactor = 30;
  return Square(kLowestSkewWalk) +
         Square(kLowestOffsetWalkS / kWanderTimeS) *
             std::max(imus_[imu].offset_walk_factor - kChanceFactor, 0.0);
}

}  // namespace rigcal
