// A scenario's faults as one IMU sees them.
#ifndef RIGCAL_CORE_SIMULATION_IMU_FAULTS_H_
#define RIGCAL_CORE_SIMULATION_IMU_FAULTS_H_

#include <algorithm>
#include <cstdint>
#include <initializer_list>
#include <vector>

#include "rigcal/core/rig_config.h"
#include "rigcal/core/simulation/random.h"
#include "rigcal/core/simulation/scenario.h"

namespace rigcal::simulation {

// What a scenario's seed is split into.
enum SeedLabel : uint64_t {
  kMotionSeed,
  kOtherRunSeed,
  kNoiseSeed,
  kFaultSeed,
  kSpeedSeed,
};

struct ImuFault : Fault {
  // Its own for each fault and IMU.
  uint64_t seed = 0;
  // The same for every IMU that the fault names.
  uint64_t shared_seed = 0;

  bool ActiveAt(double time_s) const {
    return time_s >= start_s && time_s < end_s;
  }
  double ElapsedAt(double time_s) const {
    return std::clamp(time_s, start_s, end_s) - start_s;
  }
  // `direction` as a unit vector, or else the `draw`th random one.
  Vec3 Direction(int draw) const {
    return direction == Vector3{} ? Random(Subseed(seed, draw)).Direction()
                                  : ToEigen(direction).stableNormalized();
  }
};

// The faults of the given kinds that name `imu`; for kAllImus, any IMU.
inline std::vector<ImuFault> FaultsOf(const Scenario& scenario, int imu,
                                      std::initializer_list<FaultKind> kinds) {
  std::vector<ImuFault> faults;
  for (size_t i = 0; i < scenario.faults.size(); ++i) {
    const Fault& fault = scenario.faults[i];
    if (std::find(kinds.begin(), kinds.end(), fault.kind) != kinds.end() &&
        (fault.imu == imu || fault.imu == kAllImus || imu == kAllImus)) {
      const uint64_t shared = Subseed(Subseed(scenario.seed, kFaultSeed), i);
      faults.push_back({fault, Subseed(shared, kMaxImus + imu), shared});
    }
  }
  return faults;
}

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_IMU_FAULTS_H_
