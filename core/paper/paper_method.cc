#include "rigcal/core/paper/paper_method.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_format.h"
#include "rigcal/core/paper/guess.h"
#include "rigcal/core/paper/problem.h"
#include "rigcal/core/paper/track.h"
#include "rigcal/core/paper/uncertainty.h"

namespace rigcal::paper {
namespace {

// The paper's own figures stand in for noise that is not stated.
constexpr double kAccelerometerNoiseDensity = 2e-3;
constexpr double kAccelerometerRandomWalk = 3e-3;
constexpr double kGyroscopeNoiseDensity = 1.6968e-4;
constexpr double kGyroscopeRandomWalk = 1.9393e-5;
// A stated level is raised to this share of the paper's: zero has no weight.
constexpr double kLeastNoiseShare = 0.01;

// Fewer than a second's worth at the paper's rate cannot be told from noise.
constexpr int kLeastSamples = 100;
constexpr double kMostBytes = 8e9;
// An axis is unobserved if the data leave it this unsure, in m or rad.
constexpr double kUnobservedStddev = kUnknownStddev / 4;
// A covariance means little once a rotation is this unsure.
constexpr double kLinearRangeRad = 0.2;

// What Ceres holds for one sample: the Jacobian grows with the IMUs, and the
// Cholesky factor with their square.
double BytesPerSample(int imus) { return 6000.0 * imus + 1700.0 * imus * imus; }

double Level(std::optional<double> stated, double papers) {
  return std::max(stated.value_or(papers), kLeastNoiseShare * papers);
}

Vec6 Stack(double accelerometer, double gyro) {
  return {accelerometer, accelerometer, accelerometer, gyro, gyro, gyro};
}

// The variances of one sample's white noise.
Vec6 SampleVariance(const ImuConfig& imu, const Track& track) {
  return track.health().rate_hz *
         Stack(
             Level(imu.accelerometer_noise_density, kAccelerometerNoiseDensity),
             Level(imu.gyroscope_noise_density, kGyroscopeNoiseDensity))
             .cwiseAbs2();
}

// The paper's covariances, with each IMU's own noise where it has one for all.
void SetWeights(const RigConfig& config, std::span<const Track> tracks,
                Measurements& data) {
  const Vec6 base = SampleVariance(config.imus[0], tracks[0]);
  data.shared_variance = base[0];
  for (size_t n = 0; n < tracks.size(); ++n) {
    const ImuConfig& imu = config.imus[n];
    const Vec6 variance =
        base + SampleVariance(imu, tracks[n]) + Stack(base[3] * base[3], 0);
    data.residual_weights.emplace_back(variance.cwiseSqrt().cwiseInverse());
    data.walk_weights.push_back(Stack(
        1 / Level(imu.accelerometer_random_walk, kAccelerometerRandomWalk),
        1 / Level(imu.gyroscope_random_walk, kGyroscopeRandomWalk)));
  }
}

// A recording made ready for the paper's problem.
struct Prepared {
  std::vector<Track> tracks;
  std::vector<TimeOffset> offsets;
  Measurements data;
  Unknowns unknowns;
};

void AlignClocks(const RigConfig& config,
                 std::span<const std::vector<ImuSample>> samples,
                 Prepared& prepared) {
  const int64_t origin_ns =
      samples[0].empty() ? 0 : samples[0][samples[0].size() / 2].stamp_ns;
  for (size_t n = 0; n < samples.size(); ++n) {
    const ImuConfig& imu = config.imus[n];
    const Track& track =
        prepared.tracks.emplace_back(imu, samples[n], origin_ns);
    TimeOffset& offset = prepared.offsets.emplace_back();
    if (n == 0 || prepared.tracks[0].size() < kLeastSamples) continue;
    offset = imu.time_offset_s ? TimeOffset{*imu.time_offset_s}
                               : GuessTimeOffset(prepared.tracks[0], track);
  }
}

// Keeps the base's samples at which every IMU has a reading.
void Synchronize(Prepared& prepared) {
  const Track& base = prepared.tracks[0];
  const size_t imus = prepared.tracks.size();
  prepared.data.readings.resize(imus);
  std::vector<Vec6> row;
  for (int k = 0; k < base.size(); ++k) {
    row.clear();
    for (size_t n = 0; n < imus; ++n) {
      const std::optional<Vec6> reading =
          prepared.tracks[n].At(base.time_s(k) - prepared.offsets[n].value_s);
      if (reading) row.push_back(*reading);
    }
    if (row.size() < imus) continue;
    for (size_t n = 0; n < imus; ++n)
      prepared.data.readings[n].push_back(row[n]);
    prepared.data.stamps_ns.push_back(base.stamp_ns(k));
    prepared.unknowns.angular_accelerations.emplace_back(
        base.Slope(k).tail<3>());
  }
}

absl::Status CheckSize(int samples, int imus) {
  if (samples < kLeastSamples) {
    return absl::FailedPreconditionError(absl::StrFormat(
        "the IMUs have %d samples in common, and the paper's method needs %d: "
        "record for longer, give each time_offset if the clocks are over 1 s "
        "apart, or use the online method",
        samples, kLeastSamples));
  }
  const int most = static_cast<int>(kMostBytes / BytesPerSample(imus));
  if (samples <= most) return absl::OkStatus();
  return absl::ResourceExhaustedError(absl::StrFormat(
      "the IMUs have %d samples in common, and the paper's method fits %d in "
      "%g GB",
      samples, most, kMostBytes / 1e9));
}

// As in the paper, biases and misalignments start from zero.
void Guess(const RigConfig& config, const Measurements& data, Unknowns& x) {
  x.imus.resize(config.imus.size());
  x.biases.assign(x.imus.size(), std::vector<Vec6>(data.size(), Vec6::Zero()));
  for (size_t n = 1; n < x.imus.size(); ++n) {
    const ImuConfig& imu = config.imus[n];
    const Mat3 aligned = GuessOrientation(data.readings[0], data.readings[n]);
    x.imus[n].base_from_imu =
        imu.orientation ? ToEigen(*imu.orientation) : aligned;
    x.imus[n].position_m =
        imu.position_m ? ToEigen(*imu.position_m)
                       : GuessPosition(data.readings[0], data.readings[n],
                                       x.angular_accelerations, aligned);
  }
}

Solution Collect(const RigConfig& config, const Prepared& prepared) {
  const Unknowns& x = prepared.unknowns;
  Solution solution;
  Estimate& estimate = solution.estimate;
  for (int k = 0; k < prepared.data.size(); ++k) {
    solution.states.push_back({prepared.data.stamps_ns[k],
                               ToVector3(x.angular_accelerations[k]),
                               {},
                               {}});
  }
  for (size_t n = 0; n < x.imus.size(); ++n) {
    ImuEstimate& imu = estimate.imus.emplace_back();
    imu.imu_id = config.imus[n].id;
    imu.position_m = ToVector3(x.imus[n].position_m);
    imu.orientation = ToQuaternion(x.imus[n].base_from_imu.matrix());
    imu.gyro_misalignment = ToQuaternion(x.imus[n].gyro_from_imu.matrix());
    imu.time_offset_s = prepared.offsets[n].value_s;
    imu.time_offset_stddev_s = prepared.offsets[n].stddev_s;
    imu.accelerometer_scale =
        config.imus[n].accelerometer_scale.value_or(kIdentityMatrix3);
    imu.gyroscope_scale =
        config.imus[n].gyroscope_scale.value_or(kIdentityMatrix3);
    imu.health = prepared.tracks[n].health();
    for (int k = 0; k < prepared.data.size(); ++k) {
      const Vec6& bias = x.biases[n][k];
      imu.accelerometer_bias_m_s2 =
          ToVector3(ToEigen(imu.accelerometer_scale) * bias.head<3>());
      imu.gyro_bias_rad_s =
          ToVector3(ToEigen(imu.gyroscope_scale) * bias.tail<3>());
      SampleState& state = solution.states[k];
      state.accelerometer_bias_m_s2.push_back(imu.accelerometer_bias_m_s2);
      state.gyro_bias_rad_s.push_back(imu.gyro_bias_rad_s);
    }
  }
  const SampleState& last = solution.states.back();
  estimate.sequence = 1;
  estimate.data_time_ns = estimate.angular_acceleration_time_ns = last.stamp_ns;
  estimate.angular_acceleration_rad_s2 = last.angular_acceleration_rad_s2;
  estimate.health.state = CalibrationState::kConverging;
  return solution;
}

// `covariance` holds this IMU's rows alone.
void SetUncertainty(const Eigen::MatrixXd& covariance, bool is_base,
                    bool has_misalignment, ImuEstimate& imu) {
  const Eigen::VectorXd stddev = covariance.diagonal().cwiseSqrt();
  if (has_misalignment) {
    imu.gyro_misalignment_stddev_rad = ToVector3(stddev.tail<3>());
  }
  if (is_base) return;
  imu.position_stddev_m = ToVector3(stddev.head<3>());
  imu.orientation_stddev_rad = ToVector3(stddev.segment<3>(3));
  Eigen::Matrix<double, 6, 6>::Map(imu.pose_covariance.data()) =
      covariance.topLeftCorner<6, 6>();
  for (int axis = 0; axis < 3; ++axis) {
    imu.position_unobserved[axis] = stddev[axis] > kUnobservedStddev;
    imu.orientation_unobserved[axis] = stddev[3 + axis] > kUnobservedStddev;
  }
}

bool IsWithin(const Tolerances& limit, const ImuEstimate& imu) {
  const auto largest = [](const Vector3& v) { return ToEigen(v).maxCoeff(); };
  return largest(imu.position_stddev_m) <=
             limit.position_m +
                 limit.position_per_m * ToEigen(imu.position_m).norm() &&
         largest(imu.orientation_stddev_rad) <= limit.orientation_rad &&
         largest(imu.gyro_misalignment_stddev_rad) <=
             limit.gyro_misalignment_rad &&
         imu.time_offset_stddev_s <= limit.time_offset_s;
}

void SetUncertainties(const RigConfig& config,
                      const Eigen::MatrixXd& covariance, Estimate& estimate) {
  for (size_t n = 0; n < config.imus.size(); ++n) {
    SetUncertainty(covariance.block(kRowsPerImu * n, kRowsPerImu * n,
                                    kRowsPerImu, kRowsPerImu),
                   n == 0, config.estimate_gyro_misalignment, estimate.imus[n]);
  }
}

bool IsInLinearRange(const ImuEstimate& imu) {
  return ToEigen(imu.orientation_stddev_rad).norm() < kLinearRangeRad &&
         ToEigen(imu.gyro_misalignment_stddev_rad).norm() < kLinearRangeRad;
}

void Judge(const RigConfig& config, const Prepared& prepared,
           Solution& solution) {
  Estimate& estimate = solution.estimate;
  Eigen::MatrixXd covariance = ExtrinsicsCovariance(
      prepared.data, prepared.unknowns, config.estimate_gyro_misalignment);
  SetUncertainties(config, covariance, estimate);
  // With no priors, one free rotation lets noise steer all the rest.
  if (!solution.converged || !covariance.allFinite() ||
      !std::all_of(estimate.imus.begin(), estimate.imus.end(),
                   IsInLinearRange)) {
    covariance.setIdentity();
    SetUncertainties(config, kUnknownStddev * kUnknownStddev * covariance,
                     estimate);
    estimate.health.findings.push_back({FindingCode::kNeedsMotion, "",
                                        "the paper's method found no single "
                                        "solution: it needs three IMUs that "
                                        "are not in a line, turned about all "
                                        "axes; the online method does not"});
    return;
  }
  for (const ImuEstimate& imu : estimate.imus) {
    if (IsWithin(config.tolerances, imu)) continue;
    estimate.health.findings.push_back(
        {FindingCode::kNeedsMotion, imu.imu_id,
         "the paper's method is unsure of " + imu.imu_id +
             ": turn the rig briskly about all three axes, or use the online "
             "method"});
  }
  if (estimate.health.findings.empty()) {
    estimate.health.state = CalibrationState::kCalibrated;
  }
}

}  // namespace

absl::StatusOr<Solution> Calibrate(
    const RigConfig& config, std::span<const std::vector<ImuSample>> samples,
    const Options& options) {
  if (absl::Status status = config.Validate(); !status.ok()) return status;
  if (samples.size() != config.imus.size()) {
    return absl::InvalidArgumentError(
        absl::StrFormat("there are samples of %d IMUs, expected the rig's %d",
                        samples.size(), config.imus.size()));
  }
  Prepared prepared;
  AlignClocks(config, samples, prepared);
  Synchronize(prepared);
  const absl::Status size =
      CheckSize(prepared.data.size(), std::ssize(samples));
  if (!size.ok()) return size;
  SetWeights(config, prepared.tracks, prepared.data);
  Guess(config, prepared.data, prepared.unknowns);
  const SolveReport report =
      Solve(prepared.data, config.estimate_gyro_misalignment,
            options.max_iterations, prepared.unknowns);
  Solution solution = Collect(config, prepared);
  solution.iterations = report.iterations;
  solution.converged = report.converged;
  if (options.compute_covariance) Judge(config, prepared, solution);
  return solution;
}

}  // namespace rigcal::paper
