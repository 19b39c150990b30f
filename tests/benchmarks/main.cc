// rigcal-bench: reruns the accuracy and cost figures of docs/benchmarks.md.
#include <algorithm>
#include <cstdio>
#include <string_view>

#include "absl/strings/numbers.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {
namespace {

struct Part {
  std::string_view name;
  void (*run)(Bench&);
  const char* summary;
};

constexpr Part kParts[] = {
    {"rooms", Rooms,
     "the paper's simulation, online with no guess, and its bound"},
    {"paper", Paper, "the paper's tables: published, and by each method"},
    {"batch", Batch, "the window against the batch method, and its biases"},
    {"guesses", Guesses, "the paper's grid of initial errors"},
    {"mountings", Mountings, "random mountings, rates and offsets"},
    {"recordings", Recordings, "the public recordings"},
    {"cliffs", Cliffs, "the recordings, from ten starts in their first second"},
    {"car", Car, "a car in town, on a plane and parked"},
    {"vehicle", InVehicle,
     "a lone IMU in a car: drive, town, blind, turned, loads, speed"},
    {"honesty", Honesty, "errors against standard deviations, at random"},
    {"clocks", Clocks, "accuracy under clock faults"},
    {"filters", Filters, "accuracy when the sensors' low-pass filters differ"},
    {"faults", Faults,
     "faults of sensors and drivers: right, or the cause named"},
    {"knocks", Knocks, "how soon knocks and creep are reported"},
    {"quiet", Quiet, "false alarms in 100 hours (a trial is an hour)"},
    {"life", Life,
     "trips: knocks while off, swapped units, and 1,000 quiet hours"},
    {"cost", Cost, "time against IMU count, rate and duration"},
    {"memory", Memory, "memory over 24 hours (a trial is an hour)"},
};

void PrintHelp() {
  std::puts(
      "options:\n"
      "  --trials N        trials of each case, instead of the usual number\n"
      "  --paper-trials N  the same for the paper's slow method; 0 skips it\n"
      "  --first-seed N    trials from that seed on, instead of from 1\n"
      "  --seed N          that one trial, with its events and errors\n"
      "  --case TEXT       only the cases whose names contain TEXT\n"
      "  --verbose         the events and errors of every trial\n"
      "parts:");
  for (const Part& part : kParts) {
    std::printf("  %-13s %s\n", part.name.data(), part.summary);
  }
}

int ParseCount(const std::string& flag, const std::string& text, int least) {
  constexpr int kMost = 1'000'000;
  int count = 0;
  if (!absl::SimpleAtoi(text, &count) || count < least || count > kMost) {
    throw std::invalid_argument(flag + " needs a whole number from " +
                                std::to_string(least) + " to a million");
  }
  return count;
}

Options ParseOptions(const std::vector<std::string>& flags) {
  Options options;
  for (size_t i = 0; i < flags.size(); ++i) {
    const std::string& flag = flags[i];
    const auto value = [&] { return ++i < flags.size() ? flags[i] : ""; };
    if (flag == "--trials") {
      options.trials = ParseCount(flag, value(), 1);
    } else if (flag == "--paper-trials") {
      options.paper_trials = ParseCount(flag, value(), 0);
    } else if (flag == "--first-seed") {
      options.first_seed = ParseCount(flag, value(), 0);
    } else if (flag == "--seed") {
      options.seed = ParseCount(flag, value(), 0);
      options.verbose = true;
    } else if (flag == "--case") {
      options.only = value();
    } else if (flag == "--verbose") {
      options.verbose = true;
    } else {
      throw std::invalid_argument("unknown option " + flag);
    }
  }
  return options;
}

int Main(const std::vector<std::string>& arguments) {
  const std::string first = arguments.empty() ? "--help" : arguments[0];
  if (first == "--help") {
    PrintHelp();
    return 0;
  }
  if (first == "--list") {
    for (const Part& part : kParts) std::puts(part.name.data());
    return 0;
  }
  const Part* part =
      std::find_if(std::begin(kParts), std::end(kParts),
                   [&](const Part& p) { return p.name == first; });
  if (part == std::end(kParts)) {
    throw std::invalid_argument("unknown part " + first);
  }
  Bench bench(ParseOptions({arguments.begin() + 1, arguments.end()}));
  part->run(bench);
  std::printf("%s took %.0f s of processor time\n", first.c_str(),
              ProcessorSeconds());
  return bench.failures() == 0 ? 0 : 1;
}

}  // namespace
}  // namespace rigcal::bench

int main(int argc, char** argv) {
  std::setvbuf(stdout, nullptr, _IOLBF, 0);
  try {
    return rigcal::bench::Main({argv + 1, argv + argc});
  } catch (const std::invalid_argument& error) {
    std::fprintf(stderr, "%s: see ./dev bench --help\n", error.what());
    return 2;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
