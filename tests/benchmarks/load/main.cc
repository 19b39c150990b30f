// Plays many vehicles and their watchers against servers on loopback, each on a
// connection of its own, from one thread. load.py runs it and judges the
// result.
//
// The rigs join one after another, and all upload for HOLD_SECONDS after that.
// With `all` they send every batch of that time, however late. With `on-time`
// they leave out what the server has not taken by its end.
//
// Uploads are spread over the ports, and each rig's watcher is on the port
// after its upload's. It prints "started", and at the end one line of JSON.
#include <sys/resource.h>

#include <algorithm>
#include <cstdio>
#include <deque>
#include <optional>
#include <span>

#include "absl/strings/numbers.h"
#include "rigcal/tests/benchmarks/load/vehicle.h"

namespace rigcal::load {
namespace {

constexpr const char* kUsage =
    "usage: rigcal-load all|on-time RIGS JOIN_SECONDS HOLD_SECONDS SPEED "
    "PORT...\n";
// Shared by the rigs, which keeps simulating out of the measured time.
constexpr int kRecordings = 4;
// For the last acknowledgements, after which the run has failed.
constexpr std::chrono::seconds kWindDown{180};

struct Options {
  bool ends_on_time = false;
  int rigs = 0;
  int join_s = 0;
  int hold_s = 0;
  int speed = 0;
  std::vector<int> ports;
};

std::optional<Options> Parse(std::span<char*> arguments) {
  constexpr size_t kFirstPort = 4;
  if (arguments.size() <= 1 + kFirstPort) return std::nullopt;
  const std::string_view mode = arguments[0];
  std::vector<int> numbers;
  for (const char* argument : arguments.subspan(1)) {
    if (!absl::SimpleAtoi(argument, &numbers.emplace_back()) ||
        numbers.back() <= 0) {
      return std::nullopt;
    }
  }
  if (mode != "all" && mode != "on-time") return std::nullopt;
  return Options{.ends_on_time = mode == "on-time",
                 .rigs = numbers[0],
                 .join_s = numbers[1],
                 .hold_s = numbers[2],
                 .speed = numbers[3],
                 .ports = {numbers.begin() + kFirstPort, numbers.end()}};
}

Plan PlanOf(int rig, const Options& options, Clock::time_point start) {
  const int64_t joins_at_s = int64_t{options.join_s} * rig / options.rigs;
  const std::chrono::seconds duration(options.join_s + options.hold_s -
                                      joins_at_s);
  // Vehicles are not in step, so no two rigs' batches are due together.
  const std::chrono::microseconds phase(int64_t{rig} * 618'034 % 1'000'000);
  Plan plan;
  plan.upload_port = options.ports[rig % options.ports.size()];
  plan.watch_port = options.ports[(rig + 1) % options.ports.size()];
  plan.rig_id = "load-" + std::to_string(rig);
  plan.start = start + std::chrono::seconds(joins_at_s) + phase;
  plan.speed = options.speed;
  plan.batches = static_cast<size_t>(static_cast<double>(duration.count()) *
                                     plan.speed / kBatchS);
  if (options.ends_on_time) plan.give_up = plan.start + duration;
  return plan;
}

void Print(Totals totals) {
  std::vector<double>& latencies = totals.latencies_s;
  std::sort(latencies.begin(), latencies.end());
  const auto percentile = [&](size_t percent) {
    return latencies.empty()
               ? 0
               : latencies[(latencies.size() - 1) * percent / 100];
  };
  std::printf(
      R"({"unfinished_rigs": %d, "samples_sent": %lu, "samples_used": %lu, )"
      R"("estimates": %zu, "median_s": %g, "p99_s": %g, "worst_s": %g})"
      "\n",
      totals.unfinished_rigs, totals.samples_sent, totals.samples_used,
      latencies.size(), percentile(50), percentile(99), percentile(100));
}

void Run(const Options& options) {
  if (rlimit files = {}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  const int seconds = options.join_s + options.hold_s;
  std::deque<Recording> recordings;
  for (int seed = 1; seed <= std::min(kRecordings, options.rigs); ++seed) {
    recordings.push_back(Record(seed, seconds * options.speed));
  }
  std::puts("started");
  std::fflush(stdout);

  Loop loop;
  Totals totals;
  const Clock::time_point start = Clock::now();
  std::deque<Vehicle> vehicles;
  for (int rig = 0; rig < options.rigs; ++rig) {
    const Recording& recording = recordings[rig % recordings.size()];
    Plan plan = PlanOf(rig, options, start);
    plan.batches = std::min(plan.batches, recording.requests.size());
    vehicles.emplace_back(loop, recording, std::move(plan), totals);
  }
  const auto deadline = start + std::chrono::seconds(seconds) + kWindDown;
  while (totals.unfinished_rigs > 0 && Clock::now() < deadline) loop.Step();
  Print(std::move(totals));
}

}  // namespace
}  // namespace rigcal::load

int main(int argc, char** argv) {
  const auto options = rigcal::load::Parse({argv + 1, argv + argc});
  if (!options) {
    std::fputs(rigcal::load::kUsage, stderr);
    return 2;
  }
  rigcal::load::Run(*options);
}
