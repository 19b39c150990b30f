#include "rigcal/tests/benchmarks/room_trial.h"

#include <cstdio>
#include <map>

#include "rigcal/client/formats/trajectory_file.h"
#include "rigcal/core/inference/segment.h"
#include "rigcal/core/paper/paper_method.h"
#include "rigcal/core/simulation/random.h"
#include "rigcal/core/simulation/rigs.h"

namespace rigcal::bench {
namespace {

// The standard deviations of the paper's manufacturing tolerances.
constexpr double kTolerancePositionM = 0.005;
constexpr double kToleranceOrientationRad = 5 * kRadPerDeg;
constexpr uint64_t kGuessSeedLabel = 1000;

RigConfig ConfigFor(const sim::Simulator& simulator, const TrialSetup& setup,
                    bool with_guess) {
  RigConfig config = simulator.Config();
  config.estimate_gyro_misalignment = setup.estimate_misalignment;
  const Estimate truth = simulator.TruthAt(0);
  sim::Random random(sim::Subseed(simulator.scenario().seed, kGuessSeedLabel));
  for (size_t n = 1; with_guess && n < config.imus.size(); ++n) {
    const Vec3 shift = setup.guess
                           ? Vec3(setup.guess->position_m * random.Direction())
                           : Vec3(kTolerancePositionM * random.Normal3());
    const double angle = setup.guess
                             ? setup.guess->orientation_rad
                             : kToleranceOrientationRad * random.Normal();
    ImuConfig& imu = config.imus[n];
    imu.position_m = ToVector3(ToEigen(truth.imus[n].position_m) + shift);
    imu.orientation = ToQuaternion(Exp(angle * random.Direction()) *
                                   ToEigen(truth.imus[n].orientation));
    imu.time_offset_s = 0;
  }
  return config;
}

void AddExtrinsics(const sim::Score& score, Tally& tally) {
  for (size_t n = 0; n < score.imus.size(); ++n) {
    const sim::ImuError& error = score.imus[n];
    tally.errors[kMisalignmentDeg].Add(error.misalignment_rad * kDegPerRad);
    if (n == 0) continue;
    tally.errors[kPositionMm].Add(error.position_m * kMmPerM);
    tally.errors[kOrientationDeg].Add(error.orientation_rad * kDegPerRad);
  }
  tally.nees += score.nees;
  tally.degrees_of_freedom += score.degrees_of_freedom;
}

// `truth` holds the true biases and angular acceleration at the state's times.
void AddState(const paper::SampleState& state, const Estimate& truth,
              Tally& tally) {
  const auto minus = [](const Vector3& a, const Vector3& b) {
    return Vec3(ToEigen(a) - ToEigen(b));
  };
  tally.errors[kAngularAcceleration].Add(
      minus(state.angular_acceleration_rad_s2,
            truth.angular_acceleration_rad_s2)
          .norm());
  std::vector<Vec3> in_base;
  Vec3 shared = Vec3::Zero();
  for (size_t n = 0; n < truth.imus.size(); ++n) {
    const ImuEstimate& imu = truth.imus[n];
    tally.errors[kGyroBias].Add(
        minus(state.gyro_bias_rad_s[n], imu.gyro_bias_rad_s).norm());
    in_base.emplace_back(
        ToEigen(imu.orientation) *
        minus(state.accelerometer_bias_m_s2[n], imu.accelerometer_bias_m_s2));
    shared += in_base.back() / truth.imus.size();
  }
  for (const Vec3& error : in_base) {
    tally.errors[kAccelerometerBias].Add(error.norm());
    tally.errors[kRelativeAccelerometerBias].Add((error - shared).norm());
  }
}

paper::SampleState StateIn(const Estimate& estimate) {
  paper::SampleState state = {0, estimate.angular_acceleration_rad_s2, {}, {}};
  for (const ImuEstimate& imu : estimate.imus) {
    state.accelerometer_bias_m_s2.push_back(imu.accelerometer_bias_m_s2);
    state.gyro_bias_rad_s.push_back(imu.gyro_bias_rad_s);
  }
  return state;
}

}  // namespace

sim::Scenario RoomScenario(int room, uint64_t seed) {
  static std::map<int, std::vector<sim::Pose>> rooms;
  std::vector<sim::Pose>& poses = rooms[room];
  if (poses.empty()) {
    const std::string path =
        DataFile("trajectories/tumvi_room" + std::to_string(room) + ".txt");
    for (const auto& pose : Must(formats::ReadTrajectory(path))) {
      poses.push_back({pose.time_s, pose.position_m, pose.orientation});
    }
  }
  sim::Scenario scenario =
      sim::HandHeldScenario(seed * kRooms + room, sim::kForever);
  scenario.motion.poses = poses;
  return scenario;
}

void Tally::Add(const Tally& other) {
  for (int i = 0; i < kFigures; ++i) errors[i].Add(other.errors[i]);
  nees += other.nees;
  degrees_of_freedom += other.degrees_of_freedom;
}

Tally OnlineTrial(const Bench& bench, const sim::Scenario& scenario,
                  const TrialSetup& setup) {
  Tally tally;
  const auto add_state = [&](const Update& update,
                             const sim::Simulator& source) {
    const Estimate& estimate = update.estimate;
    if (estimate.health.state != CalibrationState::kCalibrated) return;
    Estimate truth = sim::TruthFor(estimate, source);
    truth.angular_acceleration_rad_s2 =
        source
            .TruthAt(
                source.TimeOfBaseStamp(estimate.angular_acceleration_time_ns))
            .angular_acceleration_rad_s2;
    AddState(StateIn(estimate), truth, tally);
  };
  const RigConfig config = ConfigFor(Must(sim::Simulator::Create(scenario)),
                                     setup, setup.guess.has_value());
  AddExtrinsics(bench.Run(scenario, add_state, config).score, tally);
  return tally;
}

Tally PaperTrial(const Bench& bench, const sim::Scenario& scenario,
                 const TrialSetup& setup) {
  sim::Simulator simulator = Must(sim::Simulator::Create(scenario));
  const paper::Solution solution = Must(paper::Calibrate(
      ConfigFor(simulator, setup, true), simulator.Next(sim::kForever),
      {.compute_covariance = setup.estimate_misalignment && !setup.guess}));
  const sim::Score score =
      sim::ScoreEstimate(solution.estimate, simulator.TruthAt(0));
  if (bench.options().verbose) {
    std::printf("paper, %d iterations: %s", solution.iterations,
                sim::Describe(solution.estimate, score).c_str());
  }
  Tally tally;
  AddExtrinsics(score, tally);
  // A simulator remembers only recent biases, so a second one replays them.
  sim::Simulator replay = Must(sim::Simulator::Create(scenario));
  for (const paper::SampleState& state : solution.states) {
    const double time_s = 1e-9 * (state.stamp_ns - scenario.start_stamp_ns);
    if (replay.time_s() <= time_s) replay.Next(1);
    AddState(state, replay.TruthAt(time_s), tally);
  }
  return tally;
}

Tally BatchTrial(const Bench& bench, const sim::Scenario& scenario,
                 const TrialSetup& setup) {
  sim::Simulator replay = Must(sim::Simulator::Create(scenario));
  const batch::Solution solution = bench.RunBatch(
      scenario, ConfigFor(replay, setup, setup.guess.has_value()));
  Tally tally;
  for (const Update& update : solution.updates) {
    // An estimate's biases are those of its newest segment.
    const double time_s =
        SecondsBetween(scenario.start_stamp_ns, update.estimate.data_time_ns) -
        kSegmentDelayS;
    if (time_s < 0) continue;
    while (replay.time_s() <= time_s && !replay.done()) replay.Next(1);
    AddState(StateIn(update.estimate), replay.TruthAt(time_s), tally);
  }
  // It is not solved again.
  tally.errors[kAngularAcceleration] = {};
  AddExtrinsics(sim::ScoreEstimate(solution.estimate, replay.TruthAt(0)),
                tally);
  return tally;
}

}  // namespace rigcal::bench
