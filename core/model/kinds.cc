#include "rigcal/core/model/kinds.h"

#include <algorithm>
#include <array>
#include <numbers>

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

constexpr double kAccelBiasPrior = 0.2;
constexpr double kGyroBiasPrior = 0.05;
// A crystal is within 100 ppm; this leaves room for two poor ones.
constexpr double kSkewPrior = 2e-4;
// 1° in all. Without it, a gyro turned by 180° fits as well as the true one.
constexpr double kMisalignmentPriorRad = 0.6 * kRadPerDeg;

constexpr Life kSeat = {};
constexpr Life kUnit = {.of_unit = true};
// Between two trips a sensor cools by some 25 K, at 0.01 % for each.
constexpr Life kScaleLife = {.of_unit = true, .restart = kScalePrior / 4};

// What a block has changed by while the power was off: see inference/rest.h. A
// new unit differs from the old by both their errors.
constexpr UnknownKind Change(std::string_view name, Unknown id, Unknown of,
                             int channel, double prior) {
  const bool of_unit = of != kPosition && of != kOrientation;
  return {{.name = name,
           .size = 3,
           .prior = of_unit ? std::numbers::sqrt2 * prior : prior},
          id,
          channel,
          {.of_unit = of_unit, .change_of = of},
          0,
          kAbsent};
}

// clang-format off
constexpr std::array<UnknownKind, 30> kKinds = {{
    // In the sensor's own axes and units.
    {{.name = "accel_bias", .size = 3, .prior = kAccelBiasPrior, .walks = true},
     kAccelBias, kAccelBiasChannel, {true, kAccelBiasPrior}},
    {{.name = "gyro_bias", .size = 3, .prior = kGyroBiasPrior, .walks = true},
     kGyroBias, kGyroBiasChannel, {true, kGyroBiasPrior}, 2 * kLinear},
    {{.name = "skew", .size = 1, .prior = kSkewPrior, .walks = true},
     kSkew, kSkewChannel, {true, kSkewPrior}},
    // rig time = local time + offset, in seconds.
    {{.name = "offset", .size = 1, .prior = 1, .walks = true, .rate = "skew"},
     kOffset, kOffsetChannel, kSeat, kLinearS},

    // Corrections of the stated scale, or of 1. Audited if it is stated.
    {{.name = "accel_scale", .size = 3, .prior = kScalePrior},
     kAccelScale, kAccelScaleChannel, kScaleLife, kLinear, kFree, kFeignedScale, "scales"},
    {{.name = "accel_shear", .size = 3, .prior = kShearPrior},
     kAccelShear, kAccelScaleChannel + 3, kUnit, kLinear, kFree, kFeignedScale, "scales"},
    {{.name = "gyro_scale", .size = 3, .prior = kScalePrior},
     kGyroScale, kGyroScaleChannel, kScaleLife, kLinear, kFree, kFeignedScale, "scales"},
    {{.name = "gyro_shear", .size = 3, .prior = kShearPrior},
     kGyroShear, kGyroScaleChannel + 3, kUnit, kLinear, kFree, kFeignedScale, "scales"},
    // What the temperature does to a scale that is stated, from the second trip.
    {{.name = "accel_warmth", .size = 3, .prior = kScaleLife.restart},
     kAccelWarmth, kAccelScaleChannel, kScaleLife, kLinear, kAbsent},
    {{.name = "gyro_warmth", .size = 3, .prior = kScaleLife.restart},
     kGyroWarmth, kGyroScaleChannel, kScaleLife, kLinear, kAbsent},
    // A driver's wrong sensitivity. Only the ratio of centripetal to tangential
    // force shows it, and filters and aliasing upset that by some per cent.
    {{.name = "shared_gyro_scale", .size = 1, .prior = 0.3},
     kSharedGyroScale, kGyroScaleChannel, kSeat, kLinear, kHeld, kScalePrior, {},
     Trust::kSlight, /*of_rig=*/true, /*spread=*/3},
    // What a sensor's sensitivity has stepped by, as when its range is changed.
    {{.name = "accel_gain", .size = 1, .prior = kExact},
     kAccelGain, kAccelGainChannel, kUnit, kLinear, kHeld, kFeignedScale},
    {{.name = "gyro_gain", .size = 1, .prior = kExact},
     kGyroGain, kGyroGainChannel, kUnit, kLinear, kHeld, kFeignedScale},

    {{.name = "accel_filter", .size = 2, .prior = kFilterPrior},
     kAccelFilter, kAccelFilterChannel, kUnit, kLinear, kAudited, kFeignedFilter, "filters"},
    {{.name = "gyro_filter", .size = 2, .prior = kFilterPrior},
     kGyroFilter, kGyroFilterChannel, kUnit, kLinear, kAudited, kFeignedFilter, "filters"},
    // The make of the parts decides it, so the IMUs share one until they are
    // shown not to. Stamp and scale errors feign a tenth of a millisecond.
    {{.name = "shared_accel_offset", .size = 1, .prior = kAccelOffsetPriorS},
     kSharedAccelOffset, kAccelOffsetChannel, kSeat, kLinearS, kFree, 0, {},
     Trust::kFull, /*of_rig=*/true},
    {{.name = "accel_offset", .size = 1, .prior = kAccelOffsetPriorS},
     kAccelOffset, kAccelOffsetChannel, kUnit, kLinearS, kHeld, 1e-4},
    // What the arm seems longer by above the rigid bands, in metres. A mount
    // that sways near its resonance fits such an arm and leaves no residual.
    {{.name = "flex", .size = 3, .prior = 0.3},
     kFlex, kFlexChannel, kSeat, 0, kHeld, 1e-3, {}, Trust::kNone},

    {{.name = "misalignment", .size = 3, .rotation = true,
      .prior = kMisalignmentPriorRad},
     kMisalignment, kMisalignmentChannel, kUnit, kLinear},
    {{.name = "orientation", .size = 3, .rotation = true,
      .prior = kOrientationPriorRad},
     kOrientation, kOrientationChannel, kSeat, kLinear},
    {{.name = "position", .size = 3, .prior = kPositionPriorM},
     kPosition, kPositionChannel, kSeat, 0.02},
    // The sums of the pose's jumps since the calibration was accepted.
    {{.name = "turn", .size = 3, .rotation = true, .prior = kExact},
     kTurn, kChannelsEnd, kSeat, 0, kAbsent},
    {{.name = "shift", .size = 3, .prior = kExact},
     kShift, kChannelsEnd, kSeat, 0, kAbsent},
    Change("trip_shift", kTripShift, kPosition, kPositionChannel, kLargestStep),
    Change("trip_turn", kTripTurn, kOrientation, kOrientationChannel, kLargestStep),
    Change("trip_misalignment", kTripMisalignment, kMisalignment, kMisalignmentChannel, kMisalignmentPriorRad),
    Change("trip_accel_scale", kTripAccelScale, kAccelScale, kAccelScaleChannel, kScalePrior),
    Change("trip_accel_shear", kTripAccelShear, kAccelShear, kAccelScaleChannel + 3, kShearPrior),
    Change("trip_gyro_scale", kTripGyroScale, kGyroScale, kGyroScaleChannel, kScalePrior),
    Change("trip_gyro_shear", kTripGyroShear, kGyroShear, kGyroScaleChannel + 3, kShearPrior),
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
