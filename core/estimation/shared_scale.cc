#include "rigcal/core/estimation/shared_scale.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Typical of parts of one make.
constexpr double kSharedScaleError = 0.0105;
// What filters and aliasing can feign.
constexpr double kFeignedScaleError = 0.015;
constexpr double kConclusiveStddevs = 3;
// Evidence rougher than this comes from too little motion to be believed.
constexpr double kRoughestEvidence = 0.03;
// The odds, before any data, that a driver has the gyros' sensitivity wrong.
constexpr double kGrossErrorOdds = 0.05;

// The square of the gross error that a measured one suggests, times the chance
// that it is one. Without one, the measurement has `variance`.
double GrossErrorVariance(double measured, double variance) {
  const double gain =
      Square(kFreeGyroScale) / (Square(kFreeGyroScale) + variance);
  const double odds_against =
      std::exp(-gain * Square(measured) / (2 * variance)) /
      (kGrossErrorOdds * std::sqrt(1 - gain));
  return Square(gain * measured) / (1 + odds_against);
}

}  // namespace

bool AllScalesUnknown(const RigConfig& config,
                      std::optional<Matrix3> ImuConfig::*scale) {
  return std::ranges::none_of(config.imus, [&](const ImuConfig& imu) {
    return (imu.*scale).has_value();
  });
}

SharedScale AssessSharedScale(const RigConfig& config,
                              std::span<const Track> tracks,
                              const RigState& state, const Dense& factor,
                              double dispersion, bool freed) {
  SharedScale shared;
  if (AllScalesUnknown(config, &ImuConfig::accelerometer_scale))
    shared.variance = Square(kSharedScaleError);
  if (!AllScalesUnknown(config, &ImuConfig::gyroscope_scale)) return shared;

  const Layout layout = LayoutOf(config);
  Dense mean = Zeros(layout.size(), kLanes);
  double error = 0;
  for (int n = 0; n < layout.imus; ++n) {
    mean.block<3, 1>(layout.At(n, kGyroScale), 0)
        .setConstant(1.0 / (3 * layout.imus));
    error += std::log(std::abs(state[n].gyro_unscale.diagonal().prod())) /
             (3 * layout.imus);
  }
  shared.gyro_scale = std::exp(-error);
  shared.variance += Square(freed ? kFeignedScaleError : kSharedScaleError);
  // Next to saturation a gyro reads low, which looks just the same.
  const bool clipped = std::ranges::any_of(tracks, [](const Track& track) {
    return 10'000 * track.counts().clipped > track.counts().samples;
  });
  if (freed || clipped) return shared;

  // What the data alone say.
  SolveTransposedInPlace(factor, mean);
  const double information = 1 / mean.col(0).squaredNorm();
  const double data_information = information - 1 / Square(kHeldGyroScale);
  const double data_variance = dispersion / data_information;
  if (!(data_variance > 0 && data_variance < 1)) return shared;
  const double data_error = error * information / data_information;
  const double usual_variance =
      data_variance + Square(kFeignedScaleError) + Square(kSharedScaleError);
  shared.variance += GrossErrorVariance(data_error, usual_variance);
  shared.must_be_freed =
      data_variance < Square(kRoughestEvidence) &&
      Square(data_error) > Square(kConclusiveStddevs) * usual_variance;
  return shared;
}

}  // namespace rigcal
