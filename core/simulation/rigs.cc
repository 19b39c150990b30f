#include "rigcal/core/simulation/rigs.h"

#include <algorithm>
#include <array>
#include <string>

#include "rigcal/core/rig_config.h"
#include "rigcal/core/simulation/random.h"

namespace rigcal::simulation {
namespace {

// Apart from the labels that a simulator takes from the same seed.
enum RigSeedLabel : uint64_t {
  kBuildSeed = 100,
  kMountingSeed,
  kRateSeed,
  kOffsetSeed,
  kScenarioSeed,
  kCarSeed,
  kSpeedSignalSeed,
};

constexpr double kPaperArmM = 0.2;
constexpr double kCarArmM = 2;
constexpr double kMisalignmentRad = 1 * kRadPerDeg;
constexpr double kYearS = 365.25 * 86400;

void MountAtRandom(Random& random, double reach_m, ImuModel& imu) {
  const double distance_m = random.Uniform(reach_m / 2, reach_m);
  imu.position_m = ToVector3(distance_m * random.Direction());
  imu.orientation = ToQuaternion(random.Rotation());
}

// Returns the reach of a rig on that kind of vehicle.
double ChooseMotion(Random& random, Scenario& scenario) {
  using enum MotionKind;
  constexpr std::array kKinds = {kHandHeld, kHandHeld, kDrone,  kDrone,
                                 kCar,      kCar,      kFlatCar};
  const MotionKind kind = kKinds[random.Index(kKinds.size())];
  const bool is_car = kind == kCar || kind == kFlatCar;
  const double total_s = random.Uniform(90, 180) * (is_car ? 2 : 1);
  scenario.duration_s = total_s;
  scenario.motion.legs = {{kind}};
  if (random.Chance(0.4)) {
    const MotionKind first = is_car && random.Chance(0.5) ? kFlatCar : kParked;
    scenario.motion.legs = {{first, total_s * random.Uniform(0.1, 0.3)},
                            {kind, total_s * random.Uniform(0.3, 0.7)}};
    scenario.motion.repeat = true;
  }
  return is_car ? kCarArmM : 1.5 * kPaperArmM;
}

void AddVibration(Random& random, Scenario& scenario) {
  const int count = std::ssize(scenario.imus);
  for (const FaultKind kind : {FaultKind::kVibration, FaultKind::kBroadband}) {
    if (!random.Chance(0.3)) continue;
    scenario.faults.push_back(
        {.kind = kind,
         .imu = random.Chance(0.5) ? kAllImus : random.Index(count),
         .size = random.Uniform(0.1, 1),
         .frequency_hz = random.Uniform(15, 45)});
  }
  if (random.Chance(0.2)) {
    scenario.faults.push_back({.kind = FaultKind::kFlex,
                               .imu = random.Index(count),
                               .size = random.Uniform(0.2, 1),
                               .frequency_hz = random.Uniform(8, 16),
                               .shift_m = random.Uniform(0.1, 1)});
  }
}

Fault RandomClockFault(Random& random, const Scenario& scenario) {
  using enum FaultKind;
  const int imu = random.Index(std::ssize(scenario.imus));
  const double at_s = scenario.duration_s * random.Uniform(0.2, 0.7);
  const int stepped = random.Chance(0.5) ? kAllImus : imu;
  const double x = random.Uniform(0, 1);
  const std::array<Fault, 8> choices = {{
      {.kind = kJitter,
       .imu = imu,
       .size = (0.02 + 0.13 * x) / scenario.imus[imu].rate_hz},
      {.kind = kBursts, .imu = imu, .size = std::floor(2 + 5 * x)},
      {.kind = kSkew, .imu = imu, .size = (2 * x - 1) * 200e-6},
      {.kind = kClockWander, .imu = imu, .size = 1e-3 * x, .period_s = 300},
      {.kind = kEpoch, .imu = imu, .size = 1e4 * x},
      {.kind = kClockStep,
       .imu = stepped,
       .start_s = at_s,
       .size = (1 + 9 * x) * kYearS},
      {.kind = kClockStep,
       .imu = imu,
       .start_s = at_s,
       .size = (2 * x - 1) * 0.1,
       .period_s = 60},
      {.kind = kClockReset, .imu = stepped, .start_s = at_s},
  }};
  return choices[random.Index(choices.size())];
}

}  // namespace

std::vector<ImuModel> PaperRig(uint64_t seed, int count) {
  constexpr double kArm = kPaperArmM;
  constexpr std::array<Vector3, 4> kPositions = {
      {{}, {kArm, 0, 0}, {0, kArm, 0}, {0, 0, kArm}}};
  constexpr std::array<Quaternion, 4> kOrientations = {
      {{}, {1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}}};
  Random random(Subseed(seed, kBuildSeed));
  // One too many is enough for Scenario::Validate() to refuse.
  std::vector<ImuModel> imus(std::clamp(count, 0, kMaxImus + 1));
  for (size_t i = 0; i < imus.size(); ++i) {
    ImuModel& imu = imus[i];
    imu.id = "imu" + std::to_string(i);
    const double angle = kMisalignmentRad * random.Normal();
    imu.gyro_misalignment = ToQuaternion(Exp(angle * random.Direction()));
    if (i < kPositions.size()) {
      imu.position_m = kPositions[i];
      imu.orientation = kOrientations[i];
    } else {
      MountAtRandom(random, 1.5 * kArm, imu);
    }
  }
  return imus;
}

std::vector<ImuModel> CarRig(uint64_t seed) {
  std::vector<ImuModel> imus = PaperRig(seed, 2);
  imus[1].position_m = ToVector3(kCarArmM * Vec3(6, 2, 3).normalized());
  imus[1].orientation = ToQuaternion(Exp(Vec3(2, -3, 90) * kRadPerDeg));
  return imus;
}

void RandomizeMountings(uint64_t seed, double reach_m,
                        std::vector<ImuModel>& imus) {
  Random random(Subseed(seed, kMountingSeed));
  for (ImuModel& imu : imus) MountAtRandom(random, reach_m, imu);
  if (!imus.empty()) imus[0].position_m = {};
}

void RandomizeRates(uint64_t seed, std::vector<ImuModel>& imus) {
  constexpr std::array kRatesHz = {50, 100, 104, 125, 200, 250, 400, 1000};
  Random random(Subseed(seed, kRateSeed));
  for (ImuModel& imu : imus) {
    imu.rate_hz = kRatesHz[random.Index(kRatesHz.size())];
    imu.phase = random.Uniform(0, 1);
  }
}

void RandomizeOffsets(uint64_t seed, double limit_s,
                      std::vector<ImuModel>& imus) {
  Random random(Subseed(seed, kOffsetSeed));
  for (size_t i = 1; i < imus.size(); ++i) {
    imus[i].time_offset_s = random.Uniform(-limit_s, limit_s);
  }
}

CarModel RandomCar(uint64_t seed) {
  Random random(Subseed(seed, kCarSeed));
  CarModel car;
  car.wheelbase_m = random.Uniform(2.4, 3.7);
  car.front_weight_share = random.Uniform(0.48, 0.62);
  car.wheel_radius_m = random.Uniform(0.29, 0.38);
  car.rear_slip_rad_per_g = random.Uniform(2.5, 6) * kRadPerDeg;
  car.front_slip_rad_per_g =
      car.rear_slip_rad_per_g + random.Uniform(1, 4) * kRadPerDeg;
  car.relaxation_m = random.Uniform(0.3, 0.7);
  car.roll_centre_m = random.Uniform(0.08, 0.45);
  car.roll_rad_per_g = random.Uniform(3, 7.5) * kRadPerDeg;
  car.pitch_rad_per_g = random.Uniform(1.5, 3.5) * kRadPerDeg;
  car.ride_hz = random.Uniform(1.1, 1.6);
  car.roll_hz = random.Uniform(1.4, 2.3);
  car.damping = random.Uniform(0.25, 0.4);
  return car;
}

SpeedModel RandomSpeedSignal(uint64_t seed) {
  constexpr std::array kRatesHz = {10, 20, 25, 50};
  Random random(Subseed(seed, kSpeedSignalSeed));
  SpeedModel speed;
  speed.rate_hz = kRatesHz[random.Index(kRatesHz.size())];
  speed.scale = random.Uniform(0.97, 1.03);
  speed.delay_s = random.Uniform(0.01, 0.2);
  speed.noise_m_s = random.Uniform(0.01, 0.05);
  speed.step_m_s = random.Chance(0.5) ? 0.01 : 0.1 / 3.6;
  speed.is_signed = random.Chance(0.5);
  return speed;
}

std::vector<ImuModel> RoadRig(uint64_t seed, int count) {
  std::vector<ImuModel> imus = PaperRig(seed, count);
  Random random(Subseed(seed, kMountingSeed));
  for (ImuModel& imu : imus) {
    imu.position_m = {random.Uniform(-0.8, 3), random.Uniform(-0.7, 0.7),
                      random.Uniform(0, 1.3)};
    imu.orientation = ToQuaternion(random.Rotation());
  }
  return imus;
}

Scenario HandHeldScenario(uint64_t seed, double duration_s) {
  return {.imus = PaperRig(seed), .duration_s = duration_s, .seed = seed};
}

Scenario CarScenario(uint64_t seed, double duration_s) {
  return {.imus = CarRig(seed),
          .motion = {.legs = {{MotionKind::kCar}}},
          .duration_s = duration_s,
          .seed = seed};
}

Scenario TownScenario(uint64_t seed, double duration_s, int imus, bool speed) {
  Scenario scenario = {.imus = RoadRig(seed, imus),
                       .motion = {.legs = {{MotionKind::kTown}}},
                       .duration_s = duration_s,
                       .seed = seed,
                       .vehicle = Vehicle::kCar,
                       .car = RandomCar(seed)};
  if (speed) scenario.speed = RandomSpeedSignal(seed);
  return scenario;
}

Scenario RandomScenario(uint64_t seed) {
  Random random(Subseed(seed, kScenarioSeed));
  Scenario scenario = {.imus = PaperRig(seed, 2 + random.Index(4)),
                       .seed = seed};
  RandomizeMountings(seed, ChooseMotion(random, scenario), scenario.imus);
  if (random.Chance(0.5)) scenario.imus[0].orientation = {};
  if (random.Chance(0.7)) RandomizeRates(seed, scenario.imus);
  RandomizeOffsets(seed, random.Chance(0.5) ? 1 : 0.02, scenario.imus);
  AddVibration(random, scenario);
  if (random.Chance(0.5)) {
    scenario.faults.push_back(
        {.kind = FaultKind::kScale, .imu = kAllImus, .size = 0.01});
  }
  for (int count = random.Index(3); count > 0; --count) {
    scenario.faults.push_back(RandomClockFault(random, scenario));
  }
  return scenario;
}

}  // namespace rigcal::simulation
