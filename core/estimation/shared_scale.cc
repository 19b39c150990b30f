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
constexpr double kSuspiciousStddevs = 2;
constexpr double kConclusiveStddevs = 3;
// Evidence rougher than this comes from too little motion to be believed.
constexpr double kRoughestEvidence = 0.03;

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
  if (!(data_variance > 0 && data_variance < Square(kRoughestEvidence)))
    return shared;
  const double data_error = error * information / data_information;
  const double stddevs = std::abs(data_error) /
                         std::sqrt(data_variance + Square(kFeignedScaleError) +
                                   Square(kSharedScaleError));
  if (stddevs > kSuspiciousStddevs)
    shared.variance +=
        Square(std::min(std::abs(data_error), kFreeGyroScale) / 2);
  shared.must_be_freed = stddevs > kConclusiveStddevs;
  return shared;
}

}  // namespace rigcal
