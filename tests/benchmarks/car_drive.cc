// The vehicle part's case on a real drive.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <fstream>
#include <span>
#include <sstream>

#include "rigcal/core/simulation/random.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {
namespace {

constexpr int64_t kSliceNs = 500'000'000;

struct Drive {
  std::vector<ImuSample> samples;
  std::vector<SpeedSample> speeds;
};

std::vector<std::vector<double>> ReadRows(const std::string& relative,
                                          int columns) {
  std::ifstream file(DataFile(relative));
  std::vector<std::vector<double>> rows;
  std::string line;
  std::getline(file, line);
  while (std::getline(file, line)) {
    std::replace(line.begin(), line.end(), ',', ' ');
    std::istringstream fields(line);
    for (double& value : rows.emplace_back(columns)) fields >> value;
    if (!fields) throw std::runtime_error(relative + ": a row is too short");
  }
  if (rows.empty()) throw std::runtime_error("cannot read " + relative);
  return rows;
}

Drive LoadDrive(bool with_speed) {
  Drive drive;
  for (const std::vector<double>& r : ReadRows("car_drive/imu.csv", 7)) {
    drive.samples.push_back(
        {std::llround(r[0] * 1e9), {r[1], r[2], r[3]}, {r[4], r[5], r[6]}});
  }
  if (!with_speed) return drive;
  for (const std::vector<double>& r : ReadRows("car_drive/speed.csv", 2))
    drive.speeds.push_back({std::llround(r[0] * 1e9), r[1]});
  return drive;
}

Drive Half(Drive drive, bool first) {
  const int64_t middle_ns = drive.samples[drive.samples.size() / 2].stamp_ns;
  const auto other = [&](const auto& sample) {
    return (sample.stamp_ns < middle_ns) != first;
  };
  std::erase_if(drive.samples, other);
  std::erase_if(drive.speeds, other);
  return drive;
}

Drive Turned(Drive drive, const Mat3& turned_from_imu) {
  for (auto& [stamp_ns, gyro, accel] : drive.samples) {
    gyro = ToVector3(turned_from_imu * ToEigen(gyro));
    accel = ToVector3(turned_from_imu * ToEigen(accel));
  }
  return drive;
}

template <typename Sample>
std::span<const Sample> TakeUntil(int64_t end_ns,
                                  std::span<const Sample>& rest) {
  size_t count = 0;
  while (count < rest.size() && rest[count].stamp_ns < end_ns) ++count;
  const std::span<const Sample> taken = rest.first(count);
  rest = rest.subspan(count);
  return taken;
}

struct Placed {
  Mat3 Rotation() const { return ToEigen(pose.orientation); }

  Estimate estimate;
  VehiclePose pose;
  int alarms = 0;
};

Placed Place(const Bench& bench, const Drive& drive) {
  RigConfig config;
  config.imus.emplace_back().id = "imu";
  config.vehicle = Vehicle::kCar;
  Calibrator calibrator = Must(Calibrator::Create(config));
  Placed placed;
  const auto note = [&](const std::vector<Update>& updates) {
    for (const Update& update : updates) {
      for (const Event& event : update.events) {
        placed.alarms += IsAlarm(event);
        if (!bench.options().verbose) continue;
        std::printf("%8.2f s  %s %s: %s\n", 1e-9 * event.data_time_ns,
                    Name(event.type).data(), event.code.c_str(),
                    event.message.c_str());
      }
    }
  };
  std::span<const ImuSample> samples = drive.samples;
  std::span<const SpeedSample> speeds = drive.speeds;
  while (!samples.empty()) {
    const int64_t end_ns = samples.front().stamp_ns + kSliceNs;
    calibrator.AddSamples(0, TakeUntil(end_ns, samples)).IgnoreError();
    calibrator.AddSpeeds(TakeUntil(end_ns, speeds));
    note(calibrator.Process());
  }
  note(calibrator.Flush());
  placed.estimate = calibrator.estimate();
  const std::optional<VehiclePose>& pose = placed.estimate.imus[0].in_vehicle;
  if (!pose) throw std::runtime_error("the IMU has no pose in the vehicle");
  placed.pose = *pose;
  return placed;
}

// In the IMU's frame, by the settings of the recording's author.
Vec3 AuthorsForward() { return Vec3(-0.9887, -0.0926, 0.1182).normalized(); }

double DegreesBetween(const Vec3& a, const Vec3& b) {
  return std::atan2(a.cross(b).norm(), a.dot(b)) * kDegPerRad;
}

void Print(const std::string& name, const Placed& placed) {
  const VehiclePose& pose = placed.pose;
  const Vec3 forward = placed.Rotation() * AuthorsForward();
  const auto mark = [](bool unobserved) { return unobserved ? "?" : ""; };
  std::printf(
      "%s: %s; from the author's, pitch %+.3f ±%.3f%s, yaw %+.3f ±%.3f%s deg; "
      "roll ±%.2f%s; x %.3f ±%.3f%s, y %.3f ±%.3f%s m\n",
      name.c_str(), Name(placed.estimate.health.state).data(),
      -std::asin(forward.z()) * kDegPerRad,
      pose.orientation_stddev_rad.y * kDegPerRad,
      mark(pose.orientation_unobserved[1]),
      std::atan2(forward.y(), forward.x()) * kDegPerRad,
      pose.orientation_stddev_rad.z * kDegPerRad,
      mark(pose.orientation_unobserved[2]),
      pose.orientation_stddev_rad.x * kDegPerRad,
      mark(pose.orientation_unobserved[0]), pose.position_m.x,
      pose.position_stddev_m.x, mark(pose.position_unobserved[0]),
      pose.position_m.y, pose.position_stddev_m.y,
      mark(pose.position_unobserved[1]));
  if (const std::optional<SpeedSignal>& speed = placed.estimate.speed) {
    std::printf("  speed: scale %.4f ±%.4f, delay %.3f ±%.3f s\n", speed->scale,
                speed->scale_stddev, speed->delay_s, speed->delay_stddev_s);
  }
  for (const Finding& finding : placed.estimate.health.findings)
    std::printf("  %s: %s\n", Name(finding.code).data(),
                finding.message.c_str());
}

// The largest difference on an axis that both claim, in standard deviations.
double Disagreement(const Estimate& first, const Estimate& second) {
  const std::vector<sim::AxisError> a = sim::ErrorsInVehicle(first, second);
  const std::vector<sim::AxisError> b = sim::ErrorsInVehicle(second, first);
  double worst = 0;
  for (size_t i = 0; i < a.size(); ++i) {
    if (a[i].unobserved || b[i].unobserved) continue;
    worst = std::max(
        worst, std::abs(a[i].error) / std::hypot(a[i].stddev, b[i].stddev));
  }
  return worst;
}

void Judge(Bench& bench, const std::string& name, const Drive& drive,
           double limit_deg) {
  const Placed whole = Place(bench, drive);
  const Placed first = Place(bench, Half(drive, true));
  const Placed second = Place(bench, Half(drive, false));
  Print(name, whole);
  Print(name + ", first half", first);
  Print(name + ", second half", second);
  bench.AtMost(
      name + ": forward axis from the author's, deg",
      DegreesBetween(whole.Rotation() * AuthorsForward(), Vec3::UnitX()),
      limit_deg);
  bench.AtMost(name + ": pitch and yaw that are not claimed",
               whole.pose.orientation_unobserved[1] +
                   whole.pose.orientation_unobserved[2],
               0);
  bench.AtMost(name + ": alarms", whole.alarms, 0);
  bench.AtMost(name + ": halves apart on a claimed axis, sd",
               Disagreement(first.estimate, second.estimate), 3);

  double worst_deg = 0, worst_m = 0;
  int swapped = 0;
  for (const uint64_t seed : bench.Seeds(50)) {
    const Mat3 turn = sim::Random(seed).Rotation();
    const Placed turned = Place(bench, Turned(drive, turn));
    const Mat3 change = turned.Rotation() * turn * whole.Rotation().transpose();
    worst_deg = std::max(worst_deg, Log(change).norm() * kDegPerRad);
    worst_m = std::max(worst_m, (ToEigen(turned.pose.position_m) -
                                 ToEigen(whole.pose.position_m))
                                    .norm());
    swapped += (turned.Rotation() * turn * AuthorsForward()).x() < 0;
  }
  // Samples are screened axis by axis. These are under one standard deviation.
  bench.AtMost(name + ", rotated: worst change, deg", worst_deg, 0.15);
  bench.AtMost(name + ", rotated: worst change, m", worst_m, 0.04);
  bench.AtMost(name + ", rotated: forwards and backwards swapped", swapped, 0);
}

}  // namespace

void CarDrive(Bench& bench) {
  if (bench.Wants("drive alone"))
    Judge(bench, "drive alone", LoadDrive(false), 0.5);
  if (bench.Wants("drive odometry"))
    Judge(bench, "drive odometry", LoadDrive(true), 0.3);
}

}  // namespace rigcal::bench
