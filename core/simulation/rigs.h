// Ready-made rigs and scenarios. IMUs are named imu0, imu1, ..., have the
// paper's noise, and gyros misaligned by 1° RMS about a random axis.
#ifndef RIGCAL_CORE_SIMULATION_RIGS_H_
#define RIGCAL_CORE_SIMULATION_RIGS_H_

#include <cstdint>
#include <vector>

#include "rigcal/core/simulation/scenario.h"

namespace rigcal::simulation {

// The paper's: a base and three IMUs 0.2 m along its axes, each turned half a
// circle, synchronous at 100 Hz. IMUs past the fourth are mounted at random.
std::vector<ImuModel> PaperRig(uint64_t seed, int count = 4);

// A level base and a second IMU 2 m from it, forward, to the left and above.
std::vector<ImuModel> CarRig(uint64_t seed);

// Orients every IMU uniformly at random, and puts each but the base in a random
// direction from it, between half of `reach_m` and `reach_m` away.
void RandomizeMountings(uint64_t seed, double reach_m,
                        std::vector<ImuModel>& imus);
// Gives each IMU one of the usual rates from 50 to 1,000 Hz and a random phase.
void RandomizeRates(uint64_t seed, std::vector<ImuModel>& imus);
// Gives each IMU but the base a time offset within ± `limit_s`.
void RandomizeOffsets(uint64_t seed, double limit_s,
                      std::vector<ImuModel>& imus);

// Anything from a small car to a van.
CarModel RandomCar(uint64_t seed);
// A signal from the wheels: 10 to 50 Hz, up to 3 % off and 0.2 s late, and
// signed in half of the cars.
SpeedModel RandomSpeedSignal(uint64_t seed);
// IMUs anywhere in a road car, oriented uniformly at random.
std::vector<ImuModel> RoadRig(uint64_t seed, int count);

// The paper's rig, carried by hand.
Scenario HandHeldScenario(uint64_t seed, double duration_s);
// The car rig, driven through town.
Scenario CarScenario(uint64_t seed, double duration_s);
// A road rig in a random car, which it knows to be its vehicle, in town.
Scenario TownScenario(uint64_t seed, double duration_s, int imus = 1,
                      bool speed = false);
// A rigid, untouched rig of 2 to 5 IMUs with a random mix of motions, rates,
// vibration, scale errors of 1 % and clock faults, for 1.5 to 6 minutes.
Scenario RandomScenario(uint64_t seed);

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_RIGS_H_
