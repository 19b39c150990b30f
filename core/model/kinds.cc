#include "rigcal/core/model/kinds.h"

#include <algorithm>
#include <array>

#include "rigcal/core/math/rotation.h"

namespace rigcal {
namespace {

using enum Unknown;
using enum Start;

// Consumer MEMS parts as they are sold, and what a scale that was measured well
// still seems to be off by.
constexpr double kScalePrior = 0.01;
constexpr double kShearPrior = 0.007;
constexpr double kFeignedScale = 0.001;
// A shape (spectrum/low_pass.h) of up to 4 Hz. Filters that differ by less than
// one of first order at 20 Hz, or of second order at 12 Hz, stay held.
constexpr double kFilterPrior = 0.3;
constexpr double kFeignedFilter = 0.003;
// Such filters make an accelerometer this much later or earlier than its gyro.
constexpr double kAccelOffsetPriorS = 0.02;
// Wide enough for a truck, and for any mounting.
constexpr double kPositionPriorM = 3;
constexpr double kOrientationPriorRad = 1.8;
// In radians, or as a share of the signal; and in seconds.
constexpr double kLinear = 5e-3;
constexpr double kLinearS = 5e-4;
// What is known exactly, in any unit.
constexpr double kExact = 1e-6;

// clang-format off
constexpr std::array<UnknownKind, 21> kKinds = {{
    // In the sensor's own axes and units.
    {{.name = "accel_bias", .size = 3, .prior = 0.2, .walks = true},
     kAccelBias, kAccelBiasChannel},
    {{.name = "gyro_bias", .size = 3, .prior = 0.05, .walks = true},
     kGyroBias, kGyroBiasChannel, 2 * kLinear},
    // A crystal is within 100 ppm; this leaves room for two poor ones.
    {{.name = "skew", .size = 1, .prior = 2e-4, .walks = true},
     kSkew, kSkewChannel},
    // rig time = local time + offset, in seconds.
    {{.name = "offset", .size = 1, .prior = 1, .walks = true, .rate = "skew"},
     kOffset, kOffsetChannel, kLinearS},

    // Corrections of the stated scale, or of 1. Audited if it is stated.
    {{.name = "accel_scale", .size = 3, .prior = kScalePrior},
     kAccelScale, kAccelScaleChannel, kLinear, kFree, kFeignedScale, "scales"},
    {{.name = "accel_shear", .size = 3, .prior = kShearPrior},
     kAccelShear, kAccelScaleChannel + 3, kLinear, kFree, kFeignedScale, "scales"},
    {{.name = "gyro_scale", .size = 3, .prior = kScalePrior},
     kGyroScale, kGyroScaleChannel, kLinear, kFree, kFeignedScale, "scales"},
    {{.name = "gyro_shear", .size = 3, .prior = kShearPrior},
     kGyroShear, kGyroScaleChannel + 3, kLinear, kFree, kFeignedScale, "scales"},
    // A driver's wrong sensitivity. Only the ratio of centripetal to tangential
    // force shows it, and filters and aliasing upset that by some per cent.
    {{.name = "shared_gyro_scale", .size = 1, .prior = 0.3},
     kSharedGyroScale, kGyroScaleChannel, kLinear, kHeld, kScalePrior, {},
     Trust::kSlight, /*of_rig=*/true, /*spread=*/3},
    // What a sensor's sensitivity has stepped by, as when its range is changed.
    {{.name = "accel_gain", .size = 1, .prior = kExact},
     kAccelGain, kAccelGainChannel, kLinear, kHeld, kFeignedScale},
    {{.name = "gyro_gain", .size = 1, .prior = kExact},
     kGyroGain, kGyroGainChannel, kLinear, kHeld, kFeignedScale},

    {{.name = "accel_filter", .size = 2, .prior = kFilterPrior},
     kAccelFilter, kAccelFilterChannel, kLinear, kAudited, kFeignedFilter, "filters"},
    {{.name = "gyro_filter", .size = 2, .prior = kFilterPrior},
     kGyroFilter, kGyroFilterChannel, kLinear, kAudited, kFeignedFilter, "filters"},
    // The make of the parts decides it, so the IMUs share one until they are
    // shown not to. Stamp and scale errors feign a tenth of a millisecond.
    {{.name = "shared_accel_offset", .size = 1, .prior = kAccelOffsetPriorS},
     kSharedAccelOffset, kAccelOffsetChannel, kLinearS, kFree, 0, {},
     Trust::kFull, /*of_rig=*/true},
    {{.name = "accel_offset", .size = 1, .prior = kAccelOffsetPriorS},
     kAccelOffset, kAccelOffsetChannel, kLinearS, kHeld, 1e-4},
    // What the arm seems longer by above the rigid bands, in metres. A mount
    // that sways near its resonance fits such an arm and leaves no residual.
    {{.name = "flex", .size = 3, .prior = 0.3},
     kFlex, kFlexChannel, 0, kHeld, 1e-3, {}, Trust::kNone},

    // 1° in all. Without it, a gyro turned by 180° fits as well as the true one.
    {{.name = "misalignment", .size = 3, .rotation = true,
      .prior = 0.6 * kRadPerDeg},
     kMisalignment, kMisalignmentChannel, kLinear},
    {{.name = "orientation", .size = 3, .rotation = true,
      .prior = kOrientationPriorRad},
     kOrientation, kOrientationChannel, kLinear},
    {{.name = "position", .size = 3, .prior = kPositionPriorM},
     kPosition, kPositionChannel, 0.02},
    // The sums of the pose's jumps since the calibration was accepted.
    {{.name = "turn", .size = 3, .rotation = true, .prior = kExact},
     kTurn, kChannelsEnd, 0, kAbsent},
    {{.name = "shift", .size = 3, .prior = kExact},
     kShift, kChannelsEnd, 0, kAbsent},
}};
// clang-format on

static_assert(std::ranges::is_sorted(kKinds, {}, &UnknownKind::id) &&
              static_cast<int>(kKinds.back().id) + 1 == kKinds.size());

}  // namespace

bool UnknownKind::sums_steps() const { return prior == kExact; }

std::span<const UnknownKind> AllKinds() { return kKinds; }

const UnknownKind& KindOf(Unknown id) { return kKinds[static_cast<int>(id)]; }

const UnknownKind* KindNamed(std::string_view name) {
  const auto* const found = std::ranges::find(kKinds, name, &Kind::name);
  return found == kKinds.end() ? nullptr : found;
}

}  // namespace rigcal
