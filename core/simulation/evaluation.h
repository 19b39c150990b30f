// Runs a simulation through a calibrator and scores estimates against the
// truth.
#ifndef RIGCAL_CORE_SIMULATION_EVALUATION_H_
#define RIGCAL_CORE_SIMULATION_EVALUATION_H_

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/calibrator.h"
#include "rigcal/core/estimate.h"
#include "rigcal/core/simulation/scenario.h"
#include "rigcal/core/simulation/simulator.h"

namespace rigcal::simulation {

enum class Quantity { kPosition, kOrientation, kMisalignment, kTimeOffset };

// Estimate minus truth along one axis, in SI units.
struct AxisError {
  int imu = 0;
  Quantity quantity = Quantity::kPosition;
  int axis = 0;
  double error = 0;
  double stddev = 0;
  // Whether the estimate marks this axis as not observed.
  bool unobserved = false;

  // The error's size in standard deviations.
  double Sigmas() const;
};

// The lengths of one IMU's errors.
struct ImuError {
  double position_m = 0;
  double orientation_rad = 0;
  double misalignment_rad = 0;
  double time_offset_s = 0;
};

struct Score {
  // In the rig's order, and the largest of each among them.
  std::vector<ImuError> imus;
  ImuError worst;
  // All but the base's pose and offset, and misalignments that are switched
  // off.
  std::vector<AxisError> axes;
  // The largest Sigmas() of the axes that are not marked unobserved.
  double worst_sigmas = 0;
  // Normalized error squared: each pose under its 6×6 covariance, and each
  // other axis under its standard deviation.
  double nees = 0;
  int degrees_of_freedom = 0;
};

// Both must list the same IMUs.
Score ScoreEstimate(const Estimate& estimate, const Estimate& truth);

// The position's and the orientation's axes of each IMU that both place in a
// vehicle, in the vehicle's frame.
std::vector<AxisError> ErrorsInVehicle(const Estimate& estimate,
                                       const Estimate& truth);

// The state, the findings, and each axis's error ± standard deviation.
std::string Describe(const Estimate& estimate, const Score& score);

// The truth at an estimate's data time, which must be recent.
Estimate TruthFor(const Estimate& estimate, const Simulator& simulator);

// Sees each update, with the simulator as it stands when the update comes out.
using Observer = std::function<void(const Update&, const Simulator&)>;

// Streams up to the true time `until_s`, and flushes if the scenario has ended.
void Feed(Simulator& simulator, Calibrator& calibrator, double until_s,
          const Observer& observer = {});

struct TimedEvent {
  // The true time up to which samples had been handed over.
  double time_s = 0;
  Event event;
};

struct Outcome {
  Estimate estimate;
  Estimate truth;
  Score score;
  std::vector<TimedEvent> events;
};

// Runs a whole scenario through a new calibrator, on Simulator::Config() unless
// `config` is given.
absl::StatusOr<Outcome> RunScenario(
    const Scenario& scenario, const Observer& observer = {},
    const std::optional<RigConfig>& config = {});

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_EVALUATION_H_
