#include "rigcal/core/simulation/simulator.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "rigcal/core/simulation/driver.h"
#include "rigcal/core/simulation/filtered_motion.h"
#include "rigcal/core/simulation/imu_clock.h"
#include "rigcal/core/simulation/low_pass.h"
#include "rigcal/core/simulation/mount.h"
#include "rigcal/core/simulation/sensors.h"
#include "rigcal/core/simulation/speedometer.h"
#include "rigcal/core/simulation/trajectory.h"

namespace rigcal::simulation {
namespace {

// The IMUs take turns over this much time, which bounds the shared motion.
constexpr double kTurnS = 0.5;
// A stamp is looked for this far back: well past a calibrator's lag.
constexpr double kLookBackS = 30;
constexpr double kLookBackStepS = 0.25;

struct Imu {
  Imu(const Scenario& scenario, int index)
      : clock(scenario, index),
        mount(scenario, index),
        sensors(scenario, index, clock.rate_hz(), Simulator::kBiasMemoryS),
        driver(scenario, index),
        other_runs(FaultsOf(scenario, index, {FaultKind::kDifferentRun})),
        gyro_filter(FilterOf(scenario, index, Sensor::kGyro).response),
        accel_filter(
            FilterOf(scenario, index, Sensor::kAccelerometer).response),
        next_time_s(clock.TimeOf(0)) {
    for (const ImuFault& fault :
         FaultsOf(scenario, index, {FaultKind::kAccelDelay}))
      accel_delay_s += fault.size;
  }

  bool OnOtherRunAt(double time_s) const {
    return std::any_of(other_runs.begin(), other_runs.end(),
                       [&](const ImuFault& f) { return f.ActiveAt(time_s); });
  }

  Kinematics Sense(const Kinematics& vehicle, double time_s) {
    return mount.Sense(
        OnOtherRunAt(time_s) ? other_trajectory->At(time_s) : vehicle, time_s);
  }

  ImuClock clock;
  Mount mount;
  Sensors sensors;
  Driver driver;
  std::vector<ImuFault> other_runs;
  // What it follows during those.
  std::unique_ptr<Trajectory> other_trajectory;
  LowPassFilter gyro_filter, accel_filter;
  // Absent if neither sensor has a filter.
  std::optional<FilteredMotion> filtered;
  int64_t next_sample = 0;
  double next_time_s;
  double accel_delay_s = 0;
};

LowPassFilter FastestFilter(const std::vector<Imu>& imus) {
  LowPassFilter fastest = imus[0].gyro_filter;
  for (const Imu& imu : imus) {
    for (const LowPassFilter& filter : {imu.gyro_filter, imu.accel_filter}) {
      if (DelayOf(filter) < DelayOf(fastest)) fastest = filter;
    }
  }
  return fastest;
}

std::unique_ptr<Trajectory> FollowBuiltIn(const Scenario& scenario,
                                          uint64_t seed) {
  const Motion& motion = scenario.motion;
  if (motion.OnRoad()) return FollowRoad(scenario, seed);
  return FollowLegs(motion.legs, motion.repeat, seed, motion.joined_at_s);
}

double SecondsBetween(int64_t from_ns, int64_t to_ns) {
  constexpr int64_t kNsPerS = 1'000'000'000;
  const int64_t whole_s = to_ns / kNsPerS - from_ns / kNsPerS;
  return whole_s + (to_ns % kNsPerS - from_ns % kNsPerS) * 1e-9;
}

}  // namespace

struct Simulator::State {
  Kinematics VehicleAt(double at_s) {
    Kinematics vehicle = trajectory->At(at_s);
    for (Rocking& rocking : rockings) rocking.AddTo(vehicle, at_s);
    return vehicle;
  }

  // The motion at an IMU's `place`th sample of this turn, which is worked out
  // once for IMUs that sample together.
  const Kinematics& SharedVehicleAt(size_t place, double at_s) {
    if (place >= shared.size()) shared.resize(place + 1, {kForever, {}});
    if (shared[place].first != at_s) shared[place] = {at_s, VehicleAt(at_s)};
    return shared[place].second;
  }

  // What reaches an IMU's filters, given the vehicle's motion at that time.
  Kinematics Unfiltered(Imu& imu, const Kinematics& vehicle, double at_s) {
    Kinematics sensed = imu.Sense(vehicle, at_s);
    if (imu.accel_delay_s != 0) {
      const double then_s = std::max(at_s - imu.accel_delay_s, 0.0);
      sensed.specific_force =
          imu.Sense(VehicleAt(then_s), then_s).specific_force;
    }
    return sensed;
  }

  Kinematics Sensed(Imu& imu, size_t place, double at_s) {
    if (!imu.filtered)
      return Unfiltered(imu, SharedVehicleAt(place, at_s), at_s);
    return imu.filtered->At(at_s, [&](double then_s) {
      return Unfiltered(imu, VehicleAt(then_s), then_s);
    });
  }

  void SampleUntil(double end_s, Imu& imu, std::vector<ImuSample>& samples) {
    for (size_t place = 0; imu.next_time_s < end_s; ++place) {
      const double at_s = imu.next_time_s;
      ImuSample sample = imu.sensors.Read(Sensed(imu, place, at_s), at_s);
      if (!imu.clock.IsLost(imu.next_sample, at_s)) {
        sample.stamp_ns = imu.clock.StampOf(imu.next_sample, at_s);
        if (imu.driver.Pass(at_s, sample)) samples.push_back(sample);
      }
      imu.next_time_s = imu.clock.TimeOf(++imu.next_sample);
    }
  }

  void ReadSpeedsUntil(double end_s) {
    while (speedometer && speedometer->next_time_s() < end_s) {
      const int64_t stamp_ns =
          imus[0].clock.ReadingAt(speedometer->next_time_s());
      if (const std::optional<double> speed = speedometer->Read(*trajectory))
        speeds.push_back({stamp_ns, *speed});
    }
  }

  Scenario scenario;
  std::unique_ptr<Trajectory> trajectory;
  std::vector<Rocking> rockings;
  std::vector<Imu> imus;
  std::vector<std::pair<double, Kinematics>> shared;
  std::optional<Speedometer> speedometer;
  Slice slice;
  std::vector<SpeedSample> speeds;
  double time_s = 0;
};

Simulator::Simulator(std::unique_ptr<State> state) : state_(std::move(state)) {}
Simulator::Simulator(Simulator&&) noexcept = default;
Simulator& Simulator::operator=(Simulator&&) noexcept = default;
Simulator::~Simulator() = default;

absl::StatusOr<Simulator> Simulator::Create(Scenario scenario) {
  if (absl::Status status = scenario.Validate(); !status.ok()) return status;
  auto state = std::make_unique<State>();
  const std::vector<Pose>& poses = scenario.motion.poses;
  if (poses.empty()) {
    state->trajectory =
        FollowBuiltIn(scenario, Subseed(scenario.seed, kMotionSeed));
  } else {
    state->trajectory = FollowPoses(poses);
    scenario.duration_s = std::min(scenario.duration_s,
                                   poses.back().time_s - poses.front().time_s);
  }
  for (const ImuFault& flex :
       FaultsOf(scenario, kAllImus, {FaultKind::kFlex})) {
    state->rockings.emplace_back(flex);
  }
  state->imus.reserve(scenario.imus.size());
  for (int i = 0; i < std::ssize(scenario.imus); ++i) {
    Imu& imu = state->imus.emplace_back(scenario, i);
    imu.other_trajectory = FollowBuiltIn(
        scenario, Subseed(Subseed(scenario.seed, kOtherRunSeed), i));
    if (imu.gyro_filter.order == 0 && imu.accel_filter.order == 0) continue;
    imu.filtered.emplace(scenario, i,
                         state->Unfiltered(imu, state->VehicleAt(0), 0));
  }
  if (scenario.speed) state->speedometer.emplace(scenario, *scenario.speed);
  state->slice.resize(scenario.imus.size());
  state->scenario = std::move(scenario);
  return Simulator(std::move(state));
}

const Slice& Simulator::Next(double span_s) {
  State& s = *state_;
  for (std::vector<ImuSample>& samples : s.slice) samples.clear();
  s.speeds.clear();
  const double end_s = std::min(s.time_s + span_s, s.scenario.duration_s);
  while (s.time_s < end_s) {
    s.time_s = std::min(s.time_s + kTurnS, end_s);
    for (size_t i = 0; i < s.imus.size(); ++i) {
      s.SampleUntil(s.time_s, s.imus[i], s.slice[i]);
    }
    s.ReadSpeedsUntil(s.time_s);
  }
  return s.slice;
}

const std::vector<SpeedSample>& Simulator::speeds() const {
  return state_->speeds;
}

bool Simulator::done() const { return time_s() >= scenario().duration_s; }
double Simulator::time_s() const { return state_->time_s; }
const Scenario& Simulator::scenario() const { return state_->scenario; }

RigConfig Simulator::Config() const {
  RigConfig config;
  config.vehicle = scenario().vehicle;
  for (size_t i = 0; i < state_->imus.size(); ++i) {
    const ImuModel& model = scenario().imus[i];
    ImuConfig& imu = config.imus.emplace_back();
    imu.id = model.id;
    imu.update_rate_hz = model.rate_hz;
    imu.accelerometer_noise_density = model.accelerometer_noise_density;
    imu.accelerometer_random_walk = model.accelerometer_random_walk;
    imu.gyroscope_noise_density = model.gyroscope_noise_density;
    imu.gyroscope_random_walk = model.gyroscope_random_walk;
    const Sensors& sensors = state_->imus[i].sensors;
    if (!sensors.has_scale_errors()) {
      imu.accelerometer_scale = imu.gyroscope_scale = kIdentityMatrix3;
    }
  }
  return config;
}

Estimate Simulator::TruthAt(double time_s) const {
  Imu& base = state_->imus[0];
  const Mount::Placement origin = base.mount.PlacementAt(time_s);
  const Mat3 base_from_vehicle = origin.vehicle_from_imu.transpose();
  const double base_pace = 1 + base.clock.LeadAt(time_s).rate;
  const LowPassFilter fastest = FastestFilter(state_->imus);

  Estimate truth;
  truth.data_time_ns = base.clock.ReadingAt(time_s);
  truth.angular_acceleration_time_ns = truth.data_time_ns;
  truth.angular_acceleration_rad_s2 = ToVector3(
      base_from_vehicle * state_->VehicleAt(time_s).angular_acceleration);
  if (const std::optional<SpeedModel>& speed = scenario().speed) {
    truth.speed =
        SpeedSignal{.scale = speed->scale,
                    .delay_s = speed->delay_s - DelayOf(base.gyro_filter)};
  }
  for (size_t i = 0; i < state_->imus.size(); ++i) {
    Imu& imu = state_->imus[i];
    ImuEstimate& out = truth.imus.emplace_back();
    out.imu_id = scenario().imus[i].id;
    out.gyro_misalignment = scenario().imus[i].gyro_misalignment;
    out.accelerometer_scale =
        ToMatrix3(imu.sensors.AccelerometerScaleAt(time_s));
    out.gyroscope_scale = ToMatrix3(imu.sensors.GyroscopeScaleAt(time_s));
    const Sensors::Biases biases = imu.sensors.BiasesNear(time_s);
    out.accelerometer_bias_m_s2 = ToVector3(biases.accelerometer);
    out.gyro_bias_rad_s = ToVector3(biases.gyro);
    if (imu.gyro_filter != fastest) out.gyroscope_filter = imu.gyro_filter;
    if (imu.accel_filter != fastest)
      out.accelerometer_filter = imu.accel_filter;
    out.accelerometer_delay_s = imu.accel_delay_s + DelayOf(imu.accel_filter) -
                                DelayOf(imu.gyro_filter);
    const Mount::Placement placement = imu.mount.PlacementAt(time_s);
    if (scenario().vehicle != Vehicle::kNone) {
      VehiclePose pose;
      pose.position_m = ToVector3(placement.position_m);
      pose.orientation = ToQuaternion(placement.vehicle_from_imu);
      out.in_vehicle = pose;
    }
    if (i == 0) continue;
    out.position_m = ToVector3(base_from_vehicle *
                               (placement.position_m - origin.position_m));
    out.orientation =
        ToQuaternion(base_from_vehicle * placement.vehicle_from_imu);
    out.time_offset_s =
        SecondsBetween(imu.clock.ReadingAt(time_s), truth.data_time_ns) +
        (DelayOf(base.gyro_filter) - DelayOf(imu.gyro_filter));
    out.clock_skew = 1 - (1 + imu.clock.LeadAt(time_s).rate) / base_pace;
  }
  return truth;
}

double Simulator::TimeOfBaseStamp(int64_t stamp_ns) const {
  constexpr double kMatchS = 1e-6;
  ImuClock& clock = state_->imus[0].clock;
  const auto miss_s = [&](double at_s) {
    return SecondsBetween(clock.ReadingAt(at_s), stamp_ns);
  };
  // The clock may have stepped since, so try from ever earlier times.
  for (int i = 0; i * kLookBackStepS <= kLookBackS; ++i) {
    double at_s = time_s() - i * kLookBackStepS;
    for (int step = 0; step < 4; ++step) {
      const double miss = miss_s(at_s);
      if (std::abs(miss) < kMatchS) return at_s + miss;
      at_s += miss;
      if (at_s > time_s() + 1 || at_s < time_s() - kLookBackS) break;
    }
  }
  return time_s();
}

}  // namespace rigcal::simulation
