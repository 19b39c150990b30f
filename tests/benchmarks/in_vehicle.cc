// The part on placing IMUs in a simulated road car.
#include <algorithm>
#include <array>
#include <cinttypes>
#include <cmath>
#include <cstdio>
#include <numbers>

#include "rigcal/core/simulation/life.h"
#include "rigcal/core/simulation/random.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/specs.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {
namespace {

constexpr double kDriveS = 600;
constexpr double kReportWithinS = 300;
// Every estimate of a run is judged, so 3 sd would be passed by chance.
constexpr double kFalseSigmas = 4;
// Apart from the labels that the simulator takes from the same seed.
constexpr uint64_t kChoiceSeed = 300;

// The base's errors in the vehicle, in the order of kAxisNames.
using Errors = std::vector<sim::AxisError>;
enum Axis { kX, kY, kZ, kRoll, kPitch, kYaw, kAxes };
constexpr const char* kAxisNames[] = {"x", "y", "z", "roll", "pitch", "yaw"};

double Shown(int axis) { return axis < kRoll ? 1 : kDegPerRad; }

Errors ErrorsOf(const Estimate& estimate, const sim::Simulator& source) {
  Errors errors =
      sim::ErrorsInVehicle(estimate, sim::TruthFor(estimate, source));
  if (errors.empty())
    throw std::runtime_error("the IMU has no pose in the vehicle");
  return errors;
}

bool ClaimsForward(const Errors& e) {
  return !e[kPitch].unobserved && !e[kYaw].unobserved;
}

bool PitchAndYawWithin(const Errors& e, double limit_deg) {
  return ClaimsForward(e) &&
         std::max(std::abs(e[kPitch].error), std::abs(e[kYaw].error)) <=
             limit_deg * kRadPerDeg;
}

double WorstSigmas(const Errors& errors) {
  double worst = 0;
  for (const sim::AxisError& axis : errors) {
    if (!axis.unobserved) worst = std::max(worst, axis.Sigmas());
  }
  return worst;
}

bool IsCalibrated(const Estimate& estimate) {
  return estimate.health.state == CalibrationState::kCalibrated;
}

bool Has(const Estimate& estimate, FindingCode code) {
  return std::ranges::count(estimate.health.findings, code, &Finding::code) > 0;
}

int Alarms(const Update& update) {
  return std::count_if(update.events.begin(), update.events.end(), IsAlarm);
}

void Print(const Errors& errors) {
  for (int i = 0; i < kAxes; ++i) {
    if (errors[i].unobserved) continue;
    std::printf("  %s %+.3f ±%.3f", kAxisNames[i], errors[i].error * Shown(i),
                errors[i].stddev * Shown(i));
  }
  std::puts("");
}

using Watcher = std::function<void(const Update&, const Errors&, double)>;

// One calibrator through the trips. The watcher gets each update, its errors
// and the time into its trip.
class Follower {
 public:
  Follower(const Bench& bench, const sim::Scenario& first)
      : verbose_(bench.options().verbose),
        calibrator_(Must(
            Calibrator::Create(Must(sim::Simulator::Create(first)).Config()))) {
  }

  Errors Drive(const sim::Scenario& trip, const Watcher& watcher) {
    sim::Simulator simulator = Must(sim::Simulator::Create(trip));
    calibrator_.BeginLog();
    sim::Feed(simulator, calibrator_, sim::kForever,
              [&](const Update& update, const sim::Simulator& source) {
                const Errors errors = ErrorsOf(update.estimate, source);
                if (verbose_) Trace(update, errors, source.time_s());
                watcher(update, errors, source.time_s());
              });
    return ErrorsOf(estimate(), simulator);
  }
  const Estimate& estimate() const { return calibrator_.estimate(); }

 private:
  static void Trace(const Update& update, const Errors& errors, double time_s) {
    for (const Event& event : update.events) {
      std::printf("%8.2f s  %s %s: %s\n", time_s, Name(event.type).data(),
                  event.code.c_str(), event.message.c_str());
    }
    if (update.estimate.sequence % 10 != 0) return;
    std::printf("%8.2f s  %-12s", time_s,
                Name(update.estimate.health.state).data());
    Print(errors);
  }

  bool verbose_;
  Calibrator calibrator_;
};

// The claimed axes of many estimates.
class Tally {
 public:
  void Add(const Errors& errors) {
    for (int i = 0; i < kAxes; ++i) {
      if (!errors[i].unobserved) axes_[i].push_back(errors[i]);
    }
  }

  void Print(const std::string& name) const {
    std::printf(
        "%s\n  m, deg  claimed    mean     RMS   worst  RMS sd  worst sd\n",
        name.c_str());
    for (int i = 0; i < kAxes; ++i) {
      if (axes_[i].empty()) continue;
      Rms error, sigmas;
      double sum = 0, worst = 0, worst_sigmas = 0;
      for (const sim::AxisError& axis : axes_[i]) {
        sum += axis.error;
        error.Add(axis.error);
        sigmas.Add(axis.Sigmas());
        worst = std::max(worst, std::abs(axis.error));
        worst_sigmas = std::max(worst_sigmas, axis.Sigmas());
      }
      std::printf("  %-6s %8zu %+7.3f %7.3f %7.3f %7.2f %9.2f\n", kAxisNames[i],
                  axes_[i].size(), sum / axes_[i].size() * Shown(i),
                  error.value() * Shown(i), worst * Shown(i), sigmas.value(),
                  worst_sigmas);
    }
  }

  double PercentWithin3Sd() const {
    int claimed = 0, within = 0;
    for (const Errors& errors : axes_) {
      claimed += std::ssize(errors);
      for (const sim::AxisError& axis : errors) within += axis.Sigmas() <= 3;
    }
    return claimed == 0 ? 100 : 100.0 * within / claimed;
  }

  // The larger of the two.
  double PitchAndYawRmsDeg() const {
    Rms pitch, yaw;
    for (const sim::AxisError& axis : axes_[kPitch]) pitch.Add(axis.error);
    for (const sim::AxisError& axis : axes_[kYaw]) yaw.Add(axis.error);
    return std::max(pitch.value(), yaw.value()) * kDegPerRad;
  }

 private:
  std::array<Errors, kAxes> axes_;
};

void Town(Bench& bench, const std::string& name, bool speed) {
  if (!bench.Wants(name)) return;
  constexpr double kShortS = 120;
  Tally early, late;
  Rms scale_sigmas, delay_sigmas;
  int turned_right = 0, placed = 0, swapped = 0, alarms = 0, calibrated = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(100);
  for (const uint64_t seed : seeds) {
    const sim::Scenario scenario = sim::TownScenario(seed, kDriveS, 1, speed);
    Follower follower(bench, scenario);
    Errors at_short;
    bool was_swapped = false;
    const Errors e = follower.Drive(
        scenario, [&](const Update& update, const Errors& now, double time_s) {
          if (at_short.empty() || time_s <= kShortS) at_short = now;
          was_swapped |= !now[kYaw].unobserved &&
                         std::abs(now[kYaw].error) > std::numbers::pi / 2;
          alarms += Alarms(update);
        });
    early.Add(at_short);
    late.Add(e);
    swapped += was_swapped;
    calibrated += IsCalibrated(follower.estimate());
    const bool is_turned_right = PitchAndYawWithin(e, 0.3);
    const bool is_placed = !e[kX].unobserved && !e[kY].unobserved &&
                           std::hypot(e[kX].error, e[kY].error) <= 0.1;
    turned_right += is_turned_right;
    placed += is_placed;
    if (!is_turned_right || (speed && !is_placed) || was_swapped ||
        WorstSigmas(e) > 3) {
      std::printf("seed %" PRIu64 "%s:", seed, was_swapped ? ", swapped" : "");
      Print(e);
    }
    const std::optional<SpeedSignal>& found = follower.estimate().speed;
    if (!found || !scenario.speed) continue;
    scale_sigmas.Add((found->scale - scenario.speed->scale) /
                     found->scale_stddev);
    delay_sigmas.Add((found->delay_s - scenario.speed->delay_s) /
                     found->delay_stddev_s);
  }
  early.Print(name + ", 2 min");
  late.Print(name + ", 10 min");
  std::printf("%d of %zu end CALIBRATED\n", calibrated, seeds.size());
  const double percent = 100.0 / seeds.size();
  bench.AtLeast(name + ": pitch and yaw within 0.3 deg, %",
                turned_right * percent, 95);
  if (speed) {
    std::printf("speed's scale RMS %.2f sd, delay RMS %.2f sd\n",
                scale_sigmas.value(), delay_sigmas.value());
    bench.AtLeast(name + ": horizontal position within 0.1 m, %",
                  placed * percent, 95);
  }
  bench.AtLeast(name + ": claimed axes within 3 sd, %", late.PercentWithin3Sd(),
                99);
  bench.AtLeast(name + ", 2 min: claimed axes within 3 sd, %",
                early.PercentWithin3Sd(), 99);
  bench.AtMost(name + ", 2 min: RMS of pitch or yaw, deg",
               early.PitchAndYawRmsDeg(), 0.5);
  bench.AtMost(name + ": forwards and backwards ever swapped", swapped, 0);
  bench.AtMost(name + ": alarms", alarms, 0);
}

struct BlindCase {
  const char* name;
  const char* motion;
  double duration_s;
  bool speed;
  // Axes that the motion cannot show, so that any claim is false.
  std::vector<Axis> hidden;
  bool shows_forward = false;
};

void Blind(Bench& bench, const BlindCase& blind) {
  const std::string name = blind.name;
  if (!bench.Wants(name)) return;
  Tally last;
  int false_claims = 0, forward = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(20);
  for (const uint64_t seed : seeds) {
    sim::Scenario scenario =
        sim::TownScenario(seed, blind.duration_s, 1, blind.speed);
    scenario.motion = Must(sim::ParseMotion(blind.motion));
    bool is_false = false;
    const auto watch = [&](const Update& update, const Errors& now, double at) {
      const bool claims_hidden = std::ranges::any_of(
          blind.hidden, [&](Axis axis) { return !now[axis].unobserved; });
      if (is_false || !(claims_hidden || Alarms(update) > 0 ||
                        WorstSigmas(now) > kFalseSigmas))
        return;
      is_false = true;
      std::printf("seed %" PRIu64 " at %.0f s%s:", seed, at,
                  Alarms(update) > 0 ? ", alarm" : "");
      Print(now);
    };
    const Errors e = Follower(bench, scenario).Drive(scenario, watch);
    last.Add(e);
    false_claims += is_false;
    forward += ClaimsForward(e) &&
               std::hypot(e[kPitch].error, e[kYaw].error) <= 2 * kRadPerDeg;
  }
  last.Print(name);
  bench.AtMost(name + ": trials with a false claim or alarm", false_claims, 0);
  if (blind.shows_forward) {
    bench.AtLeast(name + ": forward axis within 2 deg, %",
                  100.0 * forward / seeds.size(), 95);
  }
}

// Ten minutes in town, a turn of 2°, and five more.
std::vector<sim::Scenario> TurnedTrips(uint64_t seed, bool off, bool speed,
                                       const Vector3& axis) {
  constexpr double kTurnRad = 2 * kRadPerDeg;
  sim::Scenario scenario = sim::TownScenario(seed, kDriveS, 1, speed);
  if (!off) {
    scenario.duration_s += kReportWithinS;
    scenario.faults.push_back({.kind = sim::FaultKind::kKnock,
                               .imu = 0,
                               .start_s = kDriveS,
                               .turn_rad = kTurnRad,
                               .direction = axis});
    return {scenario};
  }
  std::vector<sim::Scenario> trips = Must(sim::TripsOf(
      {.typical = scenario,
       .length_spread = 0,
       .incidents = {{.imu = 0, .turn_rad = kTurnRad, .direction = axis}}}));
  const sim::Leg& first = trips[1].motion.legs[0];
  trips[1].duration_s =
      kReportWithinS +
      (first.kind == sim::MotionKind::kParked ? first.duration_s : 0);
  return trips;
}

void Turned(Bench& bench, const std::string& name, bool off, bool speed) {
  if (!bench.Wants(name)) return;
  std::vector<double> delays_s;
  int early_alarms = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(20);
  for (const uint64_t seed : seeds) {
    const Vector3 axis =
        ToVector3(sim::Random(sim::Subseed(seed, kChoiceSeed)).Direction());
    const std::vector<sim::Scenario> trips =
        TurnedTrips(seed, off, speed, axis);
    Follower follower(bench, trips[0]);
    double delay_s = sim::kForever;
    for (const sim::Scenario& trip : trips) {
      const double turned_s = !off                     ? kDriveS
                              : &trip == &trips.back() ? 0
                                                       : sim::kForever;
      follower.Drive(trip, [&](const Update& update, const Errors&, double at) {
        if (Alarms(update) == 0) return;
        if (at < turned_s) {
          ++early_alarms;
        } else {
          delay_s = std::min(delay_s, at - turned_s);
        }
      });
    }
    if (std::isfinite(delay_s)) {
      delays_s.push_back(delay_s);
    } else {
      std::printf("seed %" PRIu64 ": missed a turn about (%.2f, %.2f, %.2f)\n",
                  seed, axis.x, axis.y, axis.z);
    }
  }
  std::ranges::sort(delays_s);
  if (!delays_s.empty()) {
    std::printf("%s: reported after a median of %.0f s, at most %.0f s\n",
                name.c_str(), delays_s[delays_s.size() / 2], delays_s.back());
  }
  bench.AtLeast(name + ": reported within 5 min, %",
                100.0 * delays_s.size() / seeds.size(), 95);
  bench.AtMost(name + ": alarms before the turn", early_alarms, 0);
}

// Gives a trip its road, loads that change at its stops, and perhaps skids.
void Vary(sim::Scenario& trip) {
  using enum sim::MotionKind;
  sim::Random random(sim::Subseed(trip.seed, kChoiceSeed));
  const double third_s = trip.duration_s / 3;
  const double choice = random.Uniform(0, 1);
  double reloaded_s = sim::kForever;
  if (choice < 0.25) {
    trip.motion.legs = {{kTown, third_s}, {kHighway, third_s}, {kTown}};
  } else if (choice < 0.3) {
    trip.motion.legs = {{kTown, third_s}, {kFerry, third_s}, {kTown}};
  } else if (choice < 0.6) {
    trip.motion.legs = {{kTown, third_s}, {kParked, 60}, {kTown}};
    reloaded_s = third_s + 30;
  }
  const auto load = [&](double start_s, double end_s) {
    trip.faults.push_back({.kind = sim::FaultKind::kLoad,
                           .start_s = start_s,
                           .end_s = end_s,
                           .size = random.Uniform(-0.3, 0.3) * kRadPerDeg,
                           .turn_rad = random.Uniform(-0.5, 0.5) * kRadPerDeg});
  };
  load(0, reloaded_s);
  if (std::isfinite(reloaded_s)) load(reloaded_s, sim::kForever);
  while (random.Chance(0.3)) {
    trip.faults.push_back({.kind = sim::FaultKind::kSkid,
                           .start_s = random.Uniform(0, trip.duration_s),
                           .turn_rad = random.Uniform(-15, 15) * kRadPerDeg});
  }
}

// A trial is one car's 2 hours, and every other car has a speed signal.
void Loads(Bench& bench) {
  if (!bench.Wants("loads")) return;
  constexpr double kTripS = 1200;
  Tally last;
  int alarms = 0, calibrated = 0;
  double total_s = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(100);
  for (const uint64_t seed : seeds) {
    std::vector<sim::Scenario> trips = Must(sim::TripsOf(
        {.typical = sim::TownScenario(seed, kTripS, 1, seed % 2 == 0),
         .trips = 6}));
    Follower follower(bench, trips[0]);
    Errors errors;
    for (size_t i = 0; i < trips.size(); ++i) {
      Vary(trips[i]);
      if (bench.options().verbose)
        std::fputs(sim::Describe(trips[i]).c_str(), stdout);
      errors = follower.Drive(
          trips[i], [&](const Update& update, const Errors&, double at_s) {
            if (Alarms(update) == 0) return;
            ++alarms;
            std::printf("seed %" PRIu64 ": alarm at %.0f s of trip %zu\n", seed,
                        at_s, i + 1);
          });
      total_s += trips[i].duration_s;
    }
    last.Add(errors);
    calibrated += IsCalibrated(follower.estimate());
  }
  last.Print("loads, against the unladen body");
  std::printf("%.1f hours; %d of %zu cars end CALIBRATED\n", total_s / kHourS,
              calibrated, seeds.size());
  bench.AtMost("loads: alarms", alarms, 0);
}

void BadSpeed(Bench& bench, const std::string& fault, FindingCode code) {
  if (!bench.Wants(fault)) return;
  Tally last;
  int named = 0, right = 0, alarms = 0;
  double worst_sigmas = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(20);
  for (const uint64_t seed : seeds) {
    sim::Scenario scenario = sim::TownScenario(seed, kDriveS, 1, true);
    AddFaults({fault}, scenario);
    Follower follower(bench, scenario);
    const Errors e =
        follower.Drive(scenario, [&](const Update& update, const Errors&,
                                     double) { alarms += Alarms(update); });
    last.Add(e);
    const bool is_named = Has(follower.estimate(), code);
    named += is_named;
    right += PitchAndYawWithin(e, 0.3);
    worst_sigmas = std::max(worst_sigmas, WorstSigmas(e));
    if (is_named && WorstSigmas(e) <= kFalseSigmas) continue;
    std::printf("seed %" PRIu64 "%s:", seed, is_named ? "" : ", not named");
    Print(e);
  }
  last.Print(fault);
  bench.AtLeast(fault + ": named at the end", named, seeds.size());
  bench.AtLeast(fault + ": pitch and yaw within 0.3 deg, %",
                100.0 * right / seeds.size(), 90);
  bench.AtMost(fault + ": worst claimed axis, sd", worst_sigmas, kFalseSigmas);
  bench.AtMost(fault + ": alarms", alarms, 0);
}

}  // namespace

void InVehicle(Bench& bench) {
  CarDrive(bench);
  Town(bench, "town alone", false);
  Town(bench, "town odometry", true);

  const std::vector<Axis> still = {kX, kY, kZ, kYaw};
  const BlindCase blind_cases[] = {
      {"blind highway alone", "highway", 60, false, {kY, kZ}},
      {"blind highway odometry", "highway", 60, true, {kZ}, true},
      {"blind parked alone", "parked", kDriveS, false, still},
      {"blind parked odometry", "parked", kDriveS, true, still},
      {"blind handheld",
       "handheld",
       300,
       false,
       {kX, kY, kZ, kRoll, kPitch, kYaw}},
      {"blind ferry alone", "ferry", kDriveS, false, still},
      {"blind ferry odometry", "ferry", kDriveS, true, still},
      {"blind crossing", "town:400,ferry:600,town", 1200, false, {kY, kZ}},
  };
  for (const BlindCase& blind : blind_cases) Blind(bench, blind);

  Turned(bench, "turned driving alone", false, false);
  Turned(bench, "turned driving odometry", false, true);
  Turned(bench, "turned off alone", true, false);
  Turned(bench, "turned off odometry", true, true);
  Loads(bench);

  BadSpeed(bench, "speed-stuck:at=0", FindingCode::kSpeedStuck);
  BadSpeed(bench, "speed-stuck:at=200", FindingCode::kSpeedStuck);
  BadSpeed(bench, "speed-unit:factor=3.6", FindingCode::kSpeedUnits);
  BadSpeed(bench, "speed-absent:at=200", FindingCode::kSpeedAbsent);
}

}  // namespace rigcal::bench
