// rigcal simulate.
#include <algorithm>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/files.h"
#include "rigcal/client/cli/json.h"
#include "rigcal/client/cli/text.h"
#include "rigcal/client/formats/csv_writer.h"
#include "rigcal/client/formats/rig_file.h"
#include "rigcal/client/formats/trajectory_file.h"
#include "rigcal/core/simulation/life.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/simulator.h"
#include "rigcal/core/simulation/specs.h"

namespace rigcal::cli {
namespace {

namespace fs = std::filesystem;
using simulation::Scenario;
using simulation::Simulator;

// How far --layout random puts IMUs from the base, like the paper's rig.
constexpr double kRandomReachM = 0.3;
// In one CSV, rows come in about the order in which they were taken.
constexpr double kInterleaveS = 0.05;
constexpr char kSpeedFile[] = "speed.csv";

absl::StatusOr<std::vector<simulation::ImuModel>> ImusOf(
    const SimulateFlags& flags) {
  if (flags.layout == "car" && flags.imus.value_or(2) != 2) {
    return absl::InvalidArgumentError("--layout car has two IMUs");
  }
  if (flags.imus == 1 && flags.vehicle.empty()) {
    return absl::InvalidArgumentError("--imus 1 needs --vehicle car");
  }
  std::vector<simulation::ImuModel> imus;
  if (flags.layout == "car") {
    imus = simulation::CarRig(flags.seed);
  } else if (flags.layout.empty() && !flags.vehicle.empty()) {
    imus = simulation::RoadRig(flags.seed, flags.imus.value_or(1));
  } else {
    imus = simulation::PaperRig(flags.seed, flags.imus.value_or(4));
  }
  if (flags.layout == "random") {
    simulation::RandomizeMountings(flags.seed, kRandomReachM, imus);
  }
  for (auto& imu : imus) imu.rate_hz = flags.rate_hz.value_or(imu.rate_hz);
  if (flags.mixed_rates) simulation::RandomizeRates(flags.seed, imus);
  if (flags.max_offset_s > 0) {
    simulation::RandomizeOffsets(flags.seed, flags.max_offset_s, imus);
  }
  return imus;
}

absl::StatusOr<simulation::Motion> MotionOf(const SimulateFlags& flags,
                                            Console& console) {
  if (flags.trajectory.empty()) return simulation::ParseMotion(flags.motion);
  const auto poses = formats::ReadTrajectory(
      flags.trajectory, [&](const std::string& text) { console.Warn(text); });
  if (!poses.ok()) return AsFailure(poses.status());
  simulation::Motion motion;
  for (const formats::TrajectoryPose& pose : *poses) {
    motion.poses.push_back({pose.time_s, pose.position_m, pose.orientation});
  }
  return motion;
}

double NaturalDurationS(const simulation::Motion& motion) {
  if (!motion.poses.empty()) return simulation::kForever;
  double total_s = 0;
  for (const simulation::Leg& leg : motion.legs) total_s += leg.duration_s;
  return std::isfinite(total_s) ? total_s : Scenario().duration_s;
}

absl::StatusOr<Scenario> ScenarioOf(const SimulateFlags& flags,
                                    Console& console) {
  auto imus = ImusOf(flags);
  if (!imus.ok()) return imus.status();
  auto motion = MotionOf(flags, console);
  if (!motion.ok()) return motion.status();
  Scenario scenario = {.imus = *std::move(imus),
                       .motion = *std::move(motion),
                       .seed = flags.seed,
                       .car = simulation::RandomCar(flags.seed)};
  if (!flags.vehicle.empty()) scenario.vehicle = Vehicle::kCar;
  if (flags.speed) scenario.speed = simulation::RandomSpeedSignal(flags.seed);
  scenario.duration_s =
      flags.duration_s.value_or(NaturalDurationS(scenario.motion));
  for (const std::string& spec : flags.faults) {
    const auto fault = simulation::ParseFault(spec, scenario.imus);
    if (!fault.ok()) return fault.status();
    scenario.faults.push_back(*fault);
  }
  if (absl::Status valid = scenario.Validate(); !valid.ok()) return valid;
  return scenario;
}

// One scenario, or one for each trip of a life.
absl::StatusOr<std::vector<Scenario>> ScenariosOf(const SimulateFlags& flags,
                                                  Console& console) {
  absl::StatusOr<Scenario> scenario = ScenarioOf(flags, console);
  if (!scenario.ok()) return scenario.status();
  if (!flags.trips.has_value()) return std::vector{*std::move(scenario)};
  simulation::Life life = {.typical = *std::move(scenario),
                           .trips = *flags.trips,
                           .cheap = flags.cheap,
                           .clocks_from_boot = flags.boot_clocks};
  for (const std::string& spec : flags.incidents) {
    const auto incident = simulation::ParseIncident(spec, life.typical.imus);
    if (!incident.ok()) return incident.status();
    life.incidents.push_back(*incident);
  }
  return simulation::TripsOf(life);
}

absl::Status PrintSamples(Simulator& simulator, Console& console) {
  absl::Status status;
  while (status.ok() && !simulator.done()) {
    const simulation::Slice& slice = simulator.Next(kInterleaveS);
    std::string rows;
    for (size_t imu = 0; imu < slice.size(); ++imu) {
      for (const auto& [stamp_ns, gyro, accel] : slice[imu]) {
        absl::StrAppendFormat(&rows, "%s,%d,%.9g,%.9g,%.9g,%.9g,%.9g,%.9g\n",
                              simulator.scenario().imus[imu].id, stamp_ns,
                              gyro.x, gyro.y, gyro.z, accel.x, accel.y,
                              accel.z);
      }
    }
    status = console.Print(rows);
  }
  return status;
}

// Files are replaced only in the folder of an earlier simulation, which its
// truth.json marks.
absl::Status PrepareFolder(const fs::path& folder, const Scenario& scenario,
                           Console& console) {
  std::error_code error;
  fs::create_directories(folder, error);
  if (error) {
    return absl::FailedPreconditionError(absl::StrCat(
        "cannot make the folder ", folder.string(), ": ", error.message()));
  }
  std::vector<fs::path> outputs = {folder / "rig.yaml"};
  if (scenario.speed) outputs.push_back(folder / kSpeedFile);
  for (const simulation::ImuModel& imu : scenario.imus) {
    outputs.push_back(folder / (imu.id + ".csv"));
  }
  for (const fs::path& path : outputs) {
    if (fs::exists(path, error) && !fs::exists(folder / "truth.json", error)) {
      return absl::AlreadyExistsError(
          path.string() + " is not from a simulation. Give another --out");
    }
  }
  const fs::path stale =
      folder / absl::StrCat("imu", scenario.imus.size(), ".csv");
  if (fs::exists(stale, error)) {
    console.Warn(stale.string() +
                 " and any after it are not part of this simulation");
  }
  if (!scenario.speed && fs::exists(folder / kSpeedFile, error)) {
    console.Warn((folder / kSpeedFile).string() +
                 " is not part of this simulation");
  }
  return absl::OkStatus();
}

absl::Status WriteTruth(const fs::path& folder, const Simulator& simulator) {
  return WriteFile(folder / "truth.json",
                   JsonLine(simulator.TruthAt(simulator.time_s()), ""));
}

absl::Status WriteSamples(const fs::path& folder, Simulator& simulator,
                          Console& console) {
  std::vector<formats::CsvWriter> writers;
  for (const simulation::ImuModel& imu : simulator.scenario().imus) {
    auto writer = formats::CsvWriter::Create(folder / (imu.id + ".csv"));
    if (!writer.ok()) return writer.status();
    writers.push_back(*std::move(writer));
  }
  const bool has_speed = simulator.scenario().speed.has_value();
  std::ofstream speeds;
  if (has_speed) {
    speeds.open(folder / kSpeedFile);
    speeds << "#timestamp [ns],speed [m/s]\n";
  }
  absl::Status status;
  while (status.ok() && speeds.good() && !simulator.done()) {
    const simulation::Slice& slice = simulator.Next(1);
    for (const auto& [stamp_ns, speed_m_s] : simulator.speeds())
      speeds << absl::StrFormat("%d,%.9g\n", stamp_ns, speed_m_s);
    for (size_t imu = 0; imu < slice.size(); ++imu) {
      status.Update(writers[imu].Write(slice[imu]));
    }
    if (console.ProgressIsDue()) {
      console.ShowProgress(simulator.time_s() / simulator.scenario().duration_s,
                           Duration(simulator.time_s()) + " of data");
    }
  }
  for (formats::CsvWriter& writer : writers) status.Update(writer.Close());
  if (has_speed) speeds.close();
  if (!speeds.good()) {
    status.Update(
        absl::DataLossError("cannot write " + (folder / kSpeedFile).string()));
  }
  return status;
}

absl::Status PrintAll(const std::vector<Scenario>& scenarios,
                      Console& console) {
  absl::Status status = console.Print(
      "imu,timestamp [ns],gyro_x [rad/s],gyro_y [rad/s],gyro_z [rad/s],"
      "accel_x [m/s^2],accel_y [m/s^2],accel_z [m/s^2]\n");
  for (const Scenario& scenario : scenarios) {
    if (!status.ok()) break;
    absl::StatusOr<Simulator> simulator = Simulator::Create(scenario);
    if (!simulator.ok()) return simulator.status();
    status = PrintSamples(*simulator, console);
  }
  return status;
}

// Returns the seconds written.
absl::StatusOr<double> WriteFolder(const fs::path& folder,
                                   const Scenario& scenario, Console& console) {
  absl::StatusOr<Simulator> simulator = Simulator::Create(scenario);
  if (!simulator.ok()) return simulator.status();
  const RigConfig config = simulator->Config();
  absl::Status status = PrepareFolder(folder, scenario, console);
  if (status.ok()) status = WriteTruth(folder, *simulator);
  if (status.ok()) {
    status = WriteFile(folder / "rig.yaml", formats::RigFileText(config));
  }
  if (status.ok()) status = WriteSamples(folder, *simulator, console);
  // Knocks and creep have moved the IMUs since the start.
  if (status.ok()) status = WriteTruth(folder, *simulator);
  if (!status.ok()) return AsFailure(status);
  return simulator->time_s();
}

std::string CountOfImus(const Scenario& scenario) {
  const size_t count = scenario.imus.size();
  return absl::StrCat(count, count == 1 ? " IMU" : " IMUs");
}

Outcome WriteRun(const fs::path& folder, const Scenario& scenario,
                 Console& console) {
  const absl::StatusOr<double> written_s =
      WriteFolder(folder, scenario, console);
  if (!written_s.ok()) return written_s.status();
  console.Note(absl::StrFormat(
      "wrote %s of %s, with the truth in %s. Next:\n"
      "  rigcal calibrate %s*.csv --rig %s%s",
      Duration(*written_s), CountOfImus(scenario),
      (folder / "truth.json").string(), ShellWord((folder / "imu").string()),
      ShellWord((folder / "rig.yaml").string()),
      scenario.speed
          ? " --odometry " + ShellWord((folder / kSpeedFile).string())
          : ""));
  return Exit::kDone;
}

void WarnOfOtherTrips(const fs::path& folder,
                      const std::vector<std::string>& names, Console& console) {
  std::error_code error;
  for (fs::directory_iterator entry(folder, error), end; entry != end;
       entry.increment(error)) {
    const std::string name = entry->path().filename();
    if (int number = 0;
        absl::SimpleAtoi(name, &number) && std::ranges::count(names, name) == 0)
      console.Warn(entry->path().string() + " is not part of this simulation");
  }
}

// What calibrate needs to be told about a trip in the folder "$trip".
std::string VehicleFlags(const Scenario& trip) {
  if (trip.vehicle == Vehicle::kNone) return "";
  if (!trip.speed) return " --vehicle car";
  return absl::StrCat(" --vehicle car --odometry \"$trip\"", kSpeedFile);
}

Outcome WriteLife(const fs::path& folder, const std::vector<Scenario>& trips,
                  Console& console) {
  // The names sort as the trips do.
  const int digits = absl::StrCat(trips.size()).size();
  std::vector<std::string> names;
  double total_s = 0;
  for (const Scenario& trip : trips) {
    names.push_back(absl::StrFormat("%0*d", digits, names.size() + 1));
    const auto written_s = WriteFolder(folder / names.back(), trip, console);
    if (!written_s.ok()) return written_s.status();
    total_s += *written_s;
  }
  WarnOfOtherTrips(folder, names, console);
  console.Note(absl::StrFormat(
      "wrote %s of %s, with a folder for each trip. Next:\n"
      "  for trip in %s*/; do rigcal calibrate --state %s \"$trip\"imu*.csv%s; "
      "done",
      Duration(total_s), CountOfImus(trips[0]),
      ShellWord((folder / "").string()),
      ShellWord((folder / "life.rigcal").string()), VehicleFlags(trips[0])));
  return Exit::kDone;
}

}  // namespace

Outcome Simulate(const Flags& flags, Console& console) {
  const std::string& out = flags.simulate.out;
  if (out == "-" && flags.simulate.speed) {
    return absl::InvalidArgumentError(
        "--speed writes a file of its own, so --out must be a folder");
  }
  const auto scenarios = ScenariosOf(flags.simulate, console);
  if (!scenarios.ok()) return scenarios.status();
  if (out == "-") return DoneIf(PrintAll(*scenarios, console));
  return flags.simulate.trips.has_value()
             ? WriteLife(out, *scenarios, console)
             : WriteRun(out, scenarios->front(), console);
}

}  // namespace rigcal::cli
