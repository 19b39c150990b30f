#include "rigcal/core/simulation/evaluation.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_format.h"
#include "rigcal/core/math/rotation.h"

namespace rigcal::simulation {
namespace {

// Samples are handed over this often, as a vehicle's uploader might.
constexpr double kSliceS = 0.25;

Vec3 RotationError(const Quaternion& estimate, const Quaternion& truth) {
  return Log(ToEigen(estimate) * ToEigen(truth).transpose());
}

void AddAxes(int imu, Quantity quantity, const Vec3& error,
             const Vector3& stddev, const std::array<bool, 3>& unobserved,
             Score& score) {
  for (int axis = 0; axis < 3; ++axis) {
    score.axes.push_back({imu, quantity, axis, error[axis],
                          ToEigen(stddev)[axis], unobserved[axis]});
  }
}

double PoseNees(const Vec3& position, const Vec3& orientation,
                const std::array<double, 36>& covariance) {
  using Matrix6 = Eigen::Matrix<double, 6, 6>;
  Eigen::Matrix<double, 6, 1> error;
  error << position, orientation;
  const Eigen::LLT<Matrix6> factor{Matrix6(covariance.data())};
  if (factor.info() != Eigen::Success) return kForever;
  return error.dot(factor.solve(error));
}

ImuError ScoreImu(int index, const ImuEstimate& imu, const ImuEstimate& truth,
                  Score& score) {
  const Vec3 position = ToEigen(imu.position_m) - ToEigen(truth.position_m);
  const Vec3 orientation = RotationError(imu.orientation, truth.orientation);
  const Vec3 misalignment =
      RotationError(imu.gyro_misalignment, truth.gyro_misalignment);
  const double offset = imu.time_offset_s - truth.time_offset_s;
  if (index > 0) {
    AddAxes(index, Quantity::kPosition, position, imu.position_stddev_m,
            imu.position_unobserved, score);
    AddAxes(index, Quantity::kOrientation, orientation,
            imu.orientation_stddev_rad, imu.orientation_unobserved, score);
    score.axes.push_back(
        {index, Quantity::kTimeOffset, 0, offset, imu.time_offset_stddev_s});
    score.nees += PoseNees(position, orientation, imu.pose_covariance);
  }
  if (imu.gyro_misalignment_stddev_rad != Vector3{}) {
    AddAxes(index, Quantity::kMisalignment, misalignment,
            imu.gyro_misalignment_stddev_rad, {}, score);
  }
  return {position.norm(), orientation.norm(), misalignment.norm(),
          std::abs(offset)};
}

}  // namespace

double AxisError::Sigmas() const {
  return error == 0 ? 0 : std::abs(error) / stddev;
}

Score ScoreEstimate(const Estimate& estimate, const Estimate& truth) {
  Score score;
  for (int i = 0; i < std::ssize(estimate.imus); ++i) {
    const ImuError error = ScoreImu(i, estimate.imus[i], truth.imus[i], score);
    score.imus.push_back(error);
    for (const auto part :
         {&ImuError::position_m, &ImuError::orientation_rad,
          &ImuError::misalignment_rad, &ImuError::time_offset_s}) {
      score.worst.*part = std::max(score.worst.*part, error.*part);
    }
  }
  for (const AxisError& axis : score.axes) {
    if (axis.quantity == Quantity::kMisalignment ||
        axis.quantity == Quantity::kTimeOffset) {
      score.nees += axis.Sigmas() * axis.Sigmas();
    }
    if (axis.unobserved) continue;
    score.worst_sigmas = std::max(score.worst_sigmas, axis.Sigmas());
  }
  score.degrees_of_freedom = std::ssize(score.axes);
  return score;
}

std::vector<AxisError> ErrorsInVehicle(const Estimate& estimate,
                                       const Estimate& truth) {
  Score score;
  for (int i = 0; i < std::ssize(estimate.imus); ++i) {
    const std::optional<VehiclePose>& pose = estimate.imus[i].in_vehicle;
    const std::optional<VehiclePose>& real = truth.imus[i].in_vehicle;
    if (!pose || !real) continue;
    AddAxes(i, Quantity::kPosition,
            ToEigen(pose->position_m) - ToEigen(real->position_m),
            pose->position_stddev_m, pose->position_unobserved, score);
    AddAxes(i, Quantity::kOrientation,
            RotationError(pose->orientation, real->orientation),
            pose->orientation_stddev_rad, pose->orientation_unobserved, score);
  }
  return std::move(score.axes);
}

std::string Describe(const Estimate& estimate, const Score& score) {
  constexpr const char* kLabels[] = {"position mm", "orientation deg",
                                     "misalignment deg", "offset ms"};
  constexpr double kPerSi[] = {1e3, 1 / kRadPerDeg, 1 / kRadPerDeg, 1e3};
  std::string text(Name(estimate.health.state));
  for (const AxisError& axis : score.axes) {
    const int quantity = static_cast<int>(axis.quantity);
    if (axis.axis == 0) {
      absl::StrAppendFormat(&text, "\n  %-6s %-16s",
                            estimate.imus[axis.imu].imu_id, kLabels[quantity]);
    }
    absl::StrAppendFormat(&text, " %+10.4f ±%-8.4f %5.1fσ%s",
                          axis.error * kPerSi[quantity],
                          axis.stddev * kPerSi[quantity], axis.Sigmas(),
                          axis.unobserved ? "?" : " ");
  }
  for (const Finding& finding : estimate.health.findings) {
    absl::StrAppendFormat(&text, "\n  %s %s: %s",
                          std::string(Name(finding.code)), finding.imu_id,
                          finding.message);
  }
  return text + "\n";
}

Estimate TruthFor(const Estimate& estimate, const Simulator& simulator) {
  return simulator.TruthAt(simulator.TimeOfBaseStamp(estimate.data_time_ns));
}

void Feed(Simulator& simulator, Calibrator& calibrator, double until_s,
          const Observer& observer) {
  const auto report = [&](const std::vector<Update>& updates) {
    if (!observer) return;
    for (const Update& update : updates) observer(update, simulator);
  };
  while (!simulator.done() && simulator.time_s() < until_s) {
    const Slice& slice =
        simulator.Next(std::min(kSliceS, until_s - simulator.time_s()));
    for (int i = 0; i < std::ssize(slice); ++i) {
      // A calibrator for fewer IMUs than are simulated just goes without.
      calibrator.AddSamples(i, slice[i]).IgnoreError();
    }
    calibrator.AddSpeeds(simulator.speeds());
    report(calibrator.Process());
    if (simulator.done()) report(calibrator.Flush());
  }
}

absl::StatusOr<Outcome> RunScenario(const Scenario& scenario,
                                    const Observer& observer,
                                    const std::optional<RigConfig>& config) {
  absl::StatusOr<Simulator> simulator = Simulator::Create(scenario);
  if (!simulator.ok()) return simulator.status();
  absl::StatusOr<Calibrator> calibrator =
      Calibrator::Create(config.value_or(simulator->Config()));
  if (!calibrator.ok()) return calibrator.status();
  Outcome outcome;
  Feed(*simulator, *calibrator, kForever,
       [&](const Update& update, const Simulator& source) {
         for (const Event& event : update.events) {
           outcome.events.push_back({source.time_s(), event});
         }
         if (observer) observer(update, source);
       });
  outcome.estimate = calibrator->estimate();
  outcome.truth = TruthFor(outcome.estimate, *simulator);
  outcome.score = ScoreEstimate(outcome.estimate, outcome.truth);
  return outcome;
}

}  // namespace rigcal::simulation
