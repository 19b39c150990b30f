// Motions, faults and incidents as text. Errors are INVALID_ARGUMENT, and name
// the cause and what would be accepted.
#ifndef RIGCAL_CORE_SIMULATION_SPECS_H_
#define RIGCAL_CORE_SIMULATION_SPECS_H_

#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "rigcal/core/simulation/life.h"
#include "rigcal/core/simulation/scenario.h"

namespace rigcal::simulation {

// A name such as "car", or a schedule in seconds such as
// "parked:600,car:300,repeat".
absl::StatusOr<Motion> ParseMotion(std::string_view spec);

// "KIND" or "KIND:KEY=VALUE,...", such as "knock:imu=imu2,at=60,deg=0.5". What
// is left out takes a typical value, and the IMU is the second of `imus`, or
// the only one.
absl::StatusOr<Fault> ParseFault(std::string_view spec,
                                 std::span<const ImuModel> imus);

// "knock" with a knock's keys, or "swap", and for both `before`, the number of
// the next trip: "knock:before=3,imu=imu2,deg=0.5".
absl::StatusOr<Incident> ParseIncident(std::string_view spec,
                                       std::span<const ImuModel> imus);

// A valid scenario's IMUs, motion and faults, one a line, for a person.
std::string Describe(const Scenario& scenario);

// For --help: the motions, and every fault with its keys and defaults.
std::string MotionHelp();
std::string FaultHelp();

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_SPECS_H_
