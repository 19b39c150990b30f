// What the parts of the benchmark share: options, and how figures are printed.
#ifndef RIGCAL_TESTS_BENCHMARKS_BENCH_H_
#define RIGCAL_TESTS_BENCHMARKS_BENCH_H_

#include <cstdint>
#include <initializer_list>
#include <numbers>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/batch/batch_method.h"
#include "rigcal/core/simulation/evaluation.h"
#include "rigcal/core/simulation/scenario.h"

namespace rigcal::bench {

namespace sim = ::rigcal::simulation;

inline constexpr double kMmPerM = 1e3;
inline constexpr double kMsPerS = 1e3;
inline constexpr double kDegPerRad = 180 / std::numbers::pi;
inline constexpr double kHourS = 3600;

struct Options {
  std::optional<int> trials;
  std::optional<int> paper_trials;
  std::optional<uint64_t> seed;
  uint64_t first_seed = 1;
  std::string only;
  bool verbose = false;
};

class Bench {
 public:
  explicit Bench(Options options) : options_(std::move(options)) {}

  const Options& options() const { return options_; }
  // 1 to `usual`, unless the options ask for other trials.
  std::vector<uint64_t> Seeds(int usual) const;
  // Whether the case of this name is to be run.
  bool Wants(const std::string& name) const;

  // Each prints a figure, its limit and the verdict.
  void AtMost(const std::string& what, double value, double limit);
  void AtLeast(const std::string& what, double value, double limit);
  int failures() const { return failures_; }

  // If verbose, prints an update's events, and its errors every ten seconds.
  void Trace(const Update& update, const sim::Simulator& simulator) const;
  // Runs a scenario to its end on the given or the simulator's configuration.
  sim::Outcome Run(const sim::Scenario& scenario,
                   const sim::Observer& observer = {},
                   const std::optional<RigConfig>& config = {}) const;
  // The same by the batch method.
  batch::Solution RunBatch(const sim::Scenario& scenario,
                           const std::optional<RigConfig>& config = {}) const;

 private:
  void Judge(const std::string& what, double value, const char* relation,
             double limit, bool passed);

  Options options_;
  int failures_ = 0;
};

// A benchmark that cannot be set up ends with the reason.
template <typename T>
T Must(absl::StatusOr<T> result) {
  if (!result.ok()) throw std::runtime_error(result.status().ToString());
  return *std::move(result);
}

// The path of a file among the public recordings.
std::string DataFile(const std::string& relative);

// Adds faults written as for `rigcal simulate --fault`.
void AddFaults(std::initializer_list<std::string> specs,
               sim::Scenario& scenario);

// In the order of sim::Quantity.
inline constexpr const char* kQuantityNames[] = {"position", "orientation",
                                                 "misalignment", "time offset"};
// Such as "position z".
std::string AxisName(const sim::AxisError& axis);

bool IsAlarm(const Event& event);
double ProcessorSeconds();

class Rms {
 public:
  void Add(double value);
  void Add(const Rms& other);
  // Not a number while empty, which passes no limit.
  double value() const;

 private:
  double squares_ = 0;
  double count_ = 0;
};

// The parts. main.cc says what each measures.
void Rooms(Bench& bench);
void Paper(Bench& bench);
void Batch(Bench& bench);
// Its second half, on the rooms.
void BatchBiases(Bench& bench);
void Guesses(Bench& bench);
void Mountings(Bench& bench);
void Recordings(Bench& bench);
void Cliffs(Bench& bench);
void Car(Bench& bench);
void InVehicle(Bench& bench);
// Its case on a real drive.
void CarDrive(Bench& bench);
void Honesty(Bench& bench);
void Clocks(Bench& bench);
void Filters(Bench& bench);
void Faults(Bench& bench);
void Knocks(Bench& bench);
void Quiet(Bench& bench);
void Life(Bench& bench);
void Cost(Bench& bench);
void Memory(Bench& bench);

}  // namespace rigcal::bench

#endif  // RIGCAL_TESTS_BENCHMARKS_BENCH_H_
