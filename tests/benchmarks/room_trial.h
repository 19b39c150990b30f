// One trial of the paper's simulation, by each method.
#ifndef RIGCAL_TESTS_BENCHMARKS_ROOM_TRIAL_H_
#define RIGCAL_TESTS_BENCHMARKS_ROOM_TRIAL_H_

#include <array>
#include <cstdint>
#include <optional>

#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {

inline constexpr int kRooms = 6;

// The paper's rig on the trajectory of TUM-VI room 1 to 6.
sim::Scenario RoomScenario(int room, uint64_t seed);

// How far a guess is from the truth: exactly this far in a random direction.
struct GuessError {
  double position_m = 0;
  double orientation_rad = 0;
};

struct TrialSetup {
  bool estimate_misalignment = true;
  // If absent, the online method gets no guess, and the paper's method one
  // within the paper's manufacturing tolerances.
  std::optional<GuessError> guess = {};
};

// The lengths of errors, in the paper's units. Those after the misalignment are
// over time: in rad/s², m/s² and rad/s.
enum Figure {
  kPositionMm,
  kOrientationDeg,
  kMisalignmentDeg,
  kAngularAcceleration,
  kAccelerometerBias,
  kGyroBias,
  // Without the part that all accelerometers share, which no method can see.
  kRelativeAccelerometerBias,
  kFigures,
};

// RMS errors over IMUs and trials.
struct Tally {
  double operator[](Figure figure) const { return errors[figure].value(); }
  void Add(const Tally& other);

  std::array<Rms, kFigures> errors;
  double nees = 0;
  double degrees_of_freedom = 0;
};

Tally OnlineTrial(const Bench& bench, const sim::Scenario& scenario,
                  const TrialSetup& setup);
Tally PaperTrial(const Bench& bench, const sim::Scenario& scenario,
                 const TrialSetup& setup);
Tally BatchTrial(const Bench& bench, const sim::Scenario& scenario,
                 const TrialSetup& setup);

}  // namespace rigcal::bench

#endif  // RIGCAL_TESTS_BENCHMARKS_ROOM_TRIAL_H_
