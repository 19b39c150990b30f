// The kinds of unknown, each described once.
//
// A block acts on the model by adding to some channels of its owner, or of
// every IMU if the rig owns it. A new kind that acts through today's channels
// needs an enumerator here and a row in kinds.cc: the solver, the tests for
// surprises, the uncertainty and saving all follow from that row.
#ifndef RIGCAL_CORE_MODEL_KINDS_H_
#define RIGCAL_CORE_MODEL_KINDS_H_

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "rigcal/core/solver/blocks.h"

namespace rigcal {

// The ways in which one IMU's equations can change (rig_state.h), as the first
// of each one's entries.
enum Channel : int {
  kPositionChannel = 0,
  kOrientationChannel = 3,
  kMisalignmentChannel = 6,
  kAccelBiasChannel = 9,
  kGyroBiasChannel = 12,
  kOffsetChannel = 15,
  kSkewChannel = 16,
  kAccelOffsetChannel = 17,
  // Three scale factors, then three shears: see kScaleRow.
  kAccelScaleChannel = 18,
  kGyroScaleChannel = 24,
  kAccelFilterChannel = 30,
  kGyroFilterChannel = 32,
  kFlexChannel = 34,
  kAccelGainChannel = 37,
  kGyroGainChannel = 38,
  // Also for blocks that only keep a record.
  kChannelsEnd = 39,
};

// In the order of the solver's columns. What is reported comes last, where its
// covariance is cheapest.
enum class Unknown {
  kAccelBias,
  kGyroBias,
  kSkew,
  kOffset,
  kAccelScale,
  kAccelShear,
  kGyroScale,
  kGyroShear,
  kAccelWarmth,
  kGyroWarmth,
  kSharedGyroScale,
  kAccelGain,
  kGyroGain,
  kAccelFilter,
  kGyroFilter,
  kSharedAccelOffset,
  kAccelOffset,
  kFlex,
  kMisalignment,
  kOrientation,
  kPosition,
  kTurn,
  kShift,
  kTripShift,
  kTripTurn,
  kTripMisalignment,
  kTripAccelScale,
  kTripAccelShear,
  kTripGyroScale,
  kTripGyroShear,
};

// In metres and radians. Steps of a pose are taken to be within this, which
// keeps blind directions at zero.
inline constexpr double kLargestStep = 0.1;

// How a block begins.
enum class Start {
  kFree,
  // Held at zero in the window, and tested each second.
  kHeld,
  // Left out of the window, which costs nothing, and tested on a share of the
  // seconds (inference/audit.h).
  kAudited,
  // Added when it is first needed.
  kAbsent,
};

// How readily a held block is doubted, short of proof.
enum class Trust {
  kFull,
  // It is often not zero, so slight evidence counts.
  kSlight,
  // And it is trusted only as far as the data could have shown it by now.
  kNone,
};

// What outlasts a trip.
struct Life {
  // Whether it goes with the unit when that is replaced, or stays with the
  // seat.
  bool of_unit = false;
  // What a power cycle changes each entry by, as a standard deviation.
  double restart = 0;
  // For a block that is the change of another since the trip began.
  std::optional<Unknown> change_of = {};
};

struct UnknownKind : Kind {
  Unknown id = {};
  int channel = kChannelsEnd;
  Life life = {};
  // A change whose second-order effect is about a tenth of the noise, or 0 if
  // it has none.
  double linear = 0;
  Start start = Start::kFree;
  // While it is held: the error of each entry that other faults of real sensors
  // can feign, as a standard deviation.
  double feigned = 0;
  // Held blocks of one family are tested, and freed, together.
  std::string_view family = {};
  Trust trust = Trust::kFull;
  bool of_rig = false;
  // To how many channels in a row a single entry adds.
  int spread = 1;

  // Whether it is known to begin at zero, and only sums the steps since.
  bool sums_steps() const;
};

std::span<const UnknownKind> AllKinds();
const UnknownKind& KindOf(Unknown id);
inline const UnknownKind& KindOf(const Key& key) {
  return static_cast<const UnknownKind&>(*key.kind);
}
// Null if this release has no such kind.
const UnknownKind* KindNamed(std::string_view name);

// The rig's own blocks have an empty owner, which no IMU's name is.
inline Key KeyOf(Unknown id, std::string owner = "") {
  return {std::move(owner), &KindOf(id)};
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_MODEL_KINDS_H_
