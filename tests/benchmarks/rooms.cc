// The parts that run on the TUM-VI rooms: the paper's experiments, and ours.
#include <algorithm>
#include <cinttypes>
#include <cmath>
#include <cstdio>

#include "rigcal/core/simulation/rigs.h"
#include "rigcal/tests/benchmarks/bound.h"
#include "rigcal/tests/benchmarks/room_trial.h"

namespace rigcal::bench {
namespace {

constexpr const char* kFigureNames[] = {"position mm",
                                        "orientation deg",
                                        "misalignment deg",
                                        "angular accel rad/s^2",
                                        "accel bias m/s^2",
                                        "gyro bias rad/s",
                                        "unshared accel bias m/s^2"};

// From the paper's tables, by room and in the order of Figure.
constexpr double kPublished[kRooms][6] = {
    {0.1704, 0.0191, 0.0391, 0.1353, 7.2235e-3, 5.7869e-4},
    {0.2318, 0.0284, 0.0422, 0.1256, 5.9214e-3, 1.0158e-3},
    {0.1445, 0.0167, 0.0353, 0.1384, 9.4185e-3, 5.2697e-4},
    {0.1806, 0.0307, 0.0651, 0.1297, 5.3291e-3, 5.6598e-4},
    {0.0809, 0.0189, 0.0425, 0.1288, 1.0378e-2, 4.9971e-4},
    {0.2128, 0.0150, 0.0344, 0.1370, 7.7067e-3, 5.2553e-4}};
constexpr double kPublishedWithoutMisalignment[kRooms][2] = {
    {3.8003, 1.6397}, {4.3648, 2.0671}, {3.9474, 1.1735},
    {2.8717, 1.0320}, {2.5525, 1.0384}, {4.2959, 1.1324}};
// By the guess's error: 0, 30, 60 and 90°, then 0, 10, 20 and 30 mm.
constexpr double kPublishedGridMm[4][4] = {
    {0.1767, 0.1763, 0.1782, 0.1765},
    {0.1788, 0.1787, 0.1777, 0.1783},
    {0.1779, 0.1773, 0.1782, 0.1772},
    {39.3668, 45.8379, 29.9102, 60.3195}};
constexpr double kPublishedGridDeg[4][4] = {{0.0223, 0.0221, 0.0223, 0.0219},
                                            {0.0226, 0.0223, 0.0222, 0.0222},
                                            {0.0223, 0.0223, 0.0223, 0.0223},
                                            {25.2160, 5.7559, 8.3864, 18.6798}};
// What the authors' code gives on this simulation, pooled.
constexpr double kAuthorsCode[3] = {0.33, 0.031, 0.10};
// "About as accurate": the scatter of a pooled figure over a few trials.
constexpr double kAuthorsCodeMargin = 1.15;
// The same for a bias that all IMUs share, which a trial draws only once.
constexpr double kBoundMargin = 1.3;
// The paper guesses zero for every bias, and its table puts that guess this far
// off for the gyros, pooled, although its text draws them from ±0.05.
constexpr double kPublishedInitialBias = 0.0093;

Tally Published(int room, bool with_misalignment) {
  Tally tally;
  for (int i = 0; i < (with_misalignment ? 6 : 2); ++i) {
    tally.errors[i].Add(with_misalignment
                            ? kPublished[room - 1][i]
                            : kPublishedWithoutMisalignment[room - 1][i]);
  }
  return tally;
}

sim::Scenario AsPublished(sim::Scenario scenario) {
  for (sim::ImuModel& imu : scenario.imus)
    imu.initial_bias = kPublishedInitialBias;
  return scenario;
}

Tally BoundOf(const sim::Scenario& scenario, double initial_bias) {
  const Bound bound = CramerRaoBound(scenario, initial_bias);
  Tally tally;
  tally.errors[kPositionMm].Add(bound.position_m * kMmPerM);
  tally.errors[kOrientationDeg].Add(bound.orientation_rad * kDegPerRad);
  tally.errors[kMisalignmentDeg].Add(bound.misalignment_rad * kDegPerRad);
  tally.errors[kAccelerometerBias].Add(bound.accelerometer_bias_m_s2);
  tally.errors[kGyroBias].Add(bound.gyro_bias_rad_s);
  tally.errors[kRelativeAccelerometerBias].Add(
      bound.unshared_accelerometer_bias_m_s2);
  return tally;
}

struct Comparison {
  void Add(const Comparison& other) {
    for (const auto column :
         {&Comparison::published, &Comparison::bound,
          &Comparison::bound_as_published, &Comparison::paper,
          &Comparison::batch, &Comparison::batch_as_published,
          &Comparison::online_alike, &Comparison::online}) {
      (this->*column).Add(other.*column);
    }
  }

  Tally published;
  // With the simulator's first biases, and with those of the paper's table.
  Tally bound;
  Tally bound_as_published;
  Tally paper;
  // On the same trials, and on them with the first biases of the paper's table.
  Tally batch;
  Tally batch_as_published;
  // On the paper's method's trials alone, and on all.
  Tally online_alike;
  Tally online;
};

// Runs the online method, and the slow ones on the first `paper_trials` seeds.
template <typename MakeScenario>
void RunTrials(const Bench& bench, int usual_trials, int paper_trials,
               const TrialSetup& setup, MakeScenario make, Comparison& result) {
  for (const uint64_t seed : bench.Seeds(usual_trials)) {
    const sim::Scenario scenario = make(seed);
    const Tally online = OnlineTrial(bench, scenario, setup);
    result.online.Add(online);
    if (paper_trials-- <= 0) continue;
    result.online_alike.Add(online);
    result.paper.Add(PaperTrial(bench, scenario, setup));
    if (setup.guess) continue;
    result.batch.Add(BatchTrial(bench, scenario, setup));
    if (setup.estimate_misalignment)
      result.batch_as_published.Add(
          BatchTrial(bench, AsPublished(scenario), setup));
  }
}

void PrintHeading(const std::string& title, int figures) {
  constexpr const char* kColumns[kFigures] = {
      "mm", "deg", "misal deg", "alpha", "accel b", "gyro b", "unshared b"};
  std::printf("%-32s", title.c_str());
  for (int i = 0; i < figures; ++i) std::printf(" %10s", kColumns[i]);
  std::puts("");
}

void PrintRows(const std::string& name, const Comparison& c, int figures) {
  const std::pair<const char*, const Tally*> rows[] = {
      {"published", &c.published},
      {"paper", &c.paper},
      {"batch", &c.batch},
      {"batch, paper start", &c.batch_as_published},
      {"online, same trials", &c.online_alike},
      {"online", &c.online},
      {"bound", &c.bound},
      {"bound, paper start", &c.bound_as_published}};
  for (const auto& [method, tally] : rows) {
    if (std::isnan((*tally)[kPositionMm])) continue;
    std::printf("%-12s %-19s", name.c_str(), method);
    for (int i = 0; i < figures; ++i) {
      const double value = tally->errors[i].value();
      std::isnan(value) ? std::printf(" %10s", "-")
                        : std::printf(" %10.4g", value);
    }
    std::puts("");
  }
}

// Prints a table by room, and returns its pooled row.
Comparison CompareByRoom(const Bench& bench, bool with_misalignment,
                         int paper_trials, int figures) {
  PrintHeading(with_misalignment ? "RMSE" : "RMSE, misalignment not estimated",
               figures);
  Comparison pooled;
  for (int room = 1; room <= kRooms; ++room) {
    const std::string name = "room" + std::to_string(room);
    if (!bench.Wants(name)) continue;
    Comparison c;
    c.published = Published(room, with_misalignment);
    RunTrials(
        bench, 20, paper_trials, {.estimate_misalignment = with_misalignment},
        [&](uint64_t seed) { return RoomScenario(room, seed); }, c);
    if (with_misalignment) {
      // A room's trials differ in nothing that the bound depends on.
      const sim::Scenario scenario = RoomScenario(room, 1);
      c.bound = BoundOf(scenario, scenario.imus[0].initial_bias);
      c.bound_as_published = BoundOf(scenario, kPublishedInitialBias);
    }
    PrintRows(name, c, figures);
    pooled.Add(c);
  }
  PrintRows("pooled", pooled, figures);
  return pooled;
}

}  // namespace

void Rooms(Bench& bench) {
  const Tally online = CompareByRoom(bench, true, 0, kFigures).online;
  bench.AtMost("pooled position, mm", online[kPositionMm], 0.125);
  bench.AtMost("pooled orientation, deg", online[kOrientationDeg], 0.016);
  bench.AtMost("pooled misalignment, deg", online[kMisalignmentDeg], 0.025);
  const double nees = online.nees / online.degrees_of_freedom;
  bench.AtLeast("normalized error squared per degree of freedom", nees, 0.6);
  bench.AtMost("normalized error squared per degree of freedom", nees, 1.5);
}

void Paper(Bench& bench) {
  const int paper_trials = bench.options().paper_trials.value_or(2);
  CompareByRoom(bench, false, std::min(paper_trials, 1), 2);
  const Comparison c = CompareByRoom(bench, true, paper_trials, kFigures);
  if (paper_trials > 0) {
    std::printf("paper: normalized error squared per degree of freedom %.3g\n",
                c.paper.nees / c.paper.degrees_of_freedom);
  }
  // The gyro bias has no limit: online it is known from the past alone, and
  // loses to both of the paper's figures.
  for (const Figure figure :
       {kPositionMm, kOrientationDeg, kMisalignmentDeg, kAngularAcceleration,
        kRelativeAccelerometerBias}) {
    const std::string name = kFigureNames[figure];
    // The published accelerometer biases are smaller than the shared part alone
    // can be under the paper's stated walk, so only the rest is compared.
    const Figure published =
        figure == kRelativeAccelerometerBias ? kAccelerometerBias : figure;
    bench.AtMost("online against published: " + name, c.online[figure],
                 c.published[published]);
    if (paper_trials == 0) continue;
    bench.AtMost("online against paper: " + name, c.online_alike[figure],
                 c.paper[figure]);
    if (figure > kMisalignmentDeg) continue;
    bench.AtMost("paper against the authors' code: " + name, c.paper[figure],
                 kAuthorsCodeMargin * kAuthorsCode[figure]);
  }
}

void BatchBiases(Bench& bench) {
  PrintHeading("RMSE", kFigures);
  Comparison pooled;
  for (int room = 1; room <= kRooms; ++room) {
    const std::string name = "room" + std::to_string(room);
    if (!bench.Wants(name)) continue;
    Comparison c;
    c.published = Published(room, true);
    c.bound_as_published =
        BoundOf(RoomScenario(room, 1), kPublishedInitialBias);
    for (const uint64_t seed : bench.Seeds(2))
      c.batch_as_published.Add(
          BatchTrial(bench, AsPublished(RoomScenario(room, seed)), {}));
    PrintRows(name, c, kFigures);
    pooled.Add(c);
  }
  if (std::isnan(pooled.published[kGyroBias])) return;
  PrintRows("pooled", pooled, kFigures);
  // Where a published figure is below the bound, the bound is the one to meet.
  for (const Figure figure : {kAccelerometerBias, kGyroBias}) {
    bench.AtMost(std::string("batch against published or bound: ") +
                     kFigureNames[figure],
                 pooled.batch_as_published[figure],
                 std::max(pooled.published[figure],
                          kBoundMargin * pooled.bound_as_published[figure]));
  }
  bench.AtMost(std::string("batch against published: ") +
                   kFigureNames[kRelativeAccelerometerBias],
               pooled.batch_as_published[kRelativeAccelerometerBias],
               pooled.published[kAccelerometerBias]);
}

void Guesses(Bench& bench) {
  PrintHeading("RMSE by the guess's error", 2);
  double worst_mm = 0;
  double worst_deg = 0;
  for (int turn = 0; turn < 4; ++turn) {
    for (int shift = 0; shift < 4; ++shift) {
      const std::string name = std::to_string(30 * turn) + " deg " +
                               std::to_string(10 * shift) + " mm";
      if (!bench.Wants(name)) continue;
      Comparison c;
      c.published.errors[kPositionMm].Add(kPublishedGridMm[turn][shift]);
      c.published.errors[kOrientationDeg].Add(kPublishedGridDeg[turn][shift]);
      // Trials take the rooms in turn, from the shortest.
      RunTrials(
          bench, 2 * kRooms, bench.options().paper_trials.value_or(1),
          {.guess = GuessError{0.01 * shift, 30 * turn / kDegPerRad}},
          [](uint64_t seed) {
            return RoomScenario(1 + (seed + 2) % kRooms, seed);
          },
          c);
      PrintRows(name, c, 2);
      worst_mm = std::max(worst_mm, c.online[kPositionMm]);
      worst_deg = std::max(worst_deg, c.online[kOrientationDeg]);
    }
  }
  bench.AtMost("online's worst cell against the best published, mm", worst_mm,
               kPublishedGridMm[0][1]);
  bench.AtMost("online's worst cell against the best published, deg", worst_deg,
               kPublishedGridDeg[0][3]);
}

void Mountings(Bench& bench) {
  constexpr sim::ImuError kLimit = {.position_m = 0.5e-3,
                                    .orientation_rad = 0.05 / kDegPerRad,
                                    .time_offset_s = 0.1e-3};
  const std::vector<uint64_t> seeds = bench.Seeds(100);
  sim::ImuError worst;
  int within = 0;
  for (const uint64_t seed : seeds) {
    sim::Scenario scenario = RoomScenario(5, seed);
    sim::RandomizeMountings(seed, 0.3, scenario.imus);
    sim::RandomizeRates(seed, scenario.imus);
    sim::RandomizeOffsets(seed, 1, scenario.imus);
    const sim::ImuError error = bench.Run(scenario).score.worst;
    bool is_within = true;
    for (const auto part :
         {&sim::ImuError::position_m, &sim::ImuError::orientation_rad,
          &sim::ImuError::time_offset_s}) {
      worst.*part = std::max(worst.*part, error.*part);
      is_within &= error.*part <= kLimit.*part;
    }
    within += is_within;
    if (is_within) continue;
    std::printf("seed %" PRIu64 ": %.3f mm, %.4f deg, %.4f ms\n", seed,
                error.position_m * kMmPerM, error.orientation_rad * kDegPerRad,
                error.time_offset_s * kMsPerS);
  }
  std::printf("worst of all: %.3f mm, %.4f deg, %.4f ms\n",
              worst.position_m * kMmPerM, worst.orientation_rad * kDegPerRad,
              worst.time_offset_s * kMsPerS);
  bench.AtLeast("trials within 0.5 mm, 0.05 deg and 0.1 ms", within,
                seeds.size());
}

}  // namespace rigcal::bench
