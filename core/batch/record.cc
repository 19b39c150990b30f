#include "rigcal/core/batch/record.h"

#include <algorithm>
#include <utility>

namespace rigcal::batch {
namespace {

// A segment reaches a second to each side, and its kernels and filters less
// than this beyond that.
constexpr double kReachS = 1.5;

bool SameBlocks(const Layout& a, const Layout& b) {
  return std::ranges::equal(a.blocks(), b.blocks(),
                            [](const Block& x, const Block& y) {
                              return x.key == y.key && x.held == y.held;
                            });
}

std::vector<std::pair<Key, double>> WalksOf(const RigConfig& config,
                                            const Layout& layout,
                                            const NoiseModel& noise) {
  std::vector<std::pair<Key, double>> walks;
  for (const Block& block : layout.blocks()) {
    if (block.key.kind->walks)
      walks.emplace_back(block.key, noise.Walk(config, ImuOf(config, block.key),
                                               KindOf(block.key).id));
  }
  return walks;
}

}  // namespace

std::vector<History> Record::HistoriesAt(int second,
                                         const RigState& state) const {
  // Only what a track can have held while this second was in the window, as
  // local time repeats after a clock has been placed anew.
  const int earliest = second - static_cast<int>(kHistoryS);
  const int latest = second + static_cast<int>(kHistoryS);
  std::vector<History> near(histories.size());
  for (int n = 0; n < std::ssize(near); ++n) {
    if (!seconds[second].usable[n]) continue;
    const double local_s = state[n].map.epoch_s - state[n].map.offset_s;
    const int begin = earliest < 0 ? 0 : seconds[earliest].stretches_before[n];
    const int end = latest < std::ssize(seconds)
                        ? seconds[latest].stretches_before[n]
                        : static_cast<int>(histories[n].size());
    for (int i = begin; i < end; ++i) {
      const Stretch& stretch = histories[n][i];
      if (stretch.end_s() > local_s - kReachS &&
          stretch.start_s < local_s + kReachS)
        near[n].push_back(stretch);
    }
  }
  return near;
}

Recorder::Recorder(const RigConfig& config) : pipeline_(config) {
  record_.config = config;
  record_.histories.resize(config.imus.size());
}

void Recorder::Add(std::span<const std::vector<ImuSample>> samples) {
  for (int n = 0; n < std::ssize(samples); ++n) {
    if (!samples[n].empty()) pipeline_.timeline.Add(n, samples[n]);
  }
}

bool Recorder::Step(bool flush) {
  if (!pipeline_.Advance(flush)) return false;
  const Estimator& estimator = pipeline_.estimator;
  // A step weighs its second first, and learns from it afterwards.
  const NoiseModel noise = estimator.noise();
  const std::vector<double> distrust = estimator.dispersion().Distrust();
  std::optional<Update> update = pipeline_.Step();
  // The estimator has started afresh, and disowns all before.
  if (estimator.segments().size() == 1) {
    for (RecordedSecond& second : record_.seconds) second.values.resize(0);
  }

  if (pipeline_.timeline.trip_begins()) trip_start_ = seconds();
  RecordedSecond& second = record_.seconds.emplace_back();
  fits_.push_back(NAN);
  second.centre_s = estimator.segments().back().centre_s;
  for (int n = 0; n < std::ssize(record_.histories); ++n) {
    const SensorMap& map = estimator.state()[n].map;
    second.offsets_and_skews.emplace_back();
    if (estimator.member(n).standing != Standing::kWaiting)
      second.offsets_and_skews[n].emplace(map.offset_s, map.skew);
  }
  if (update) {
    second.update = std::ssize(record_.updates);
    record_.updates.push_back(*std::move(update));
  }
  NoteHistories();
  if (estimator.started()) NoteWindow(noise, distrust);
  return true;
}

void Recorder::NoteHistories() {
  for (int n = 0; n < std::ssize(record_.histories); ++n) {
    History& all = record_.histories[n];
    record_.seconds.back().stretches_before.push_back(std::ssize(all));
    const History& recent = pipeline_.tracks[n].history();
    auto first_new = recent.end();
    while (first_new != recent.begin() &&
           (all.empty() || first_new[-1].start_s != all.back().start_s))
      --first_new;
    all.insert(all.end(), first_new, recent.end());
  }
}

void Recorder::NoteWindow(const NoiseModel& noise,
                          const std::vector<double>& distrust) {
  const Estimator& estimator = pipeline_.estimator;
  const Window& window = estimator.window();
  std::vector<Layout>& layouts = record_.layouts;
  // The changes that are not adopted all go at once.
  if (!layouts.empty() && !ChangesIn(window.layout()).empty()) {
    for (const Block* change : ChangesIn(layouts.back())) {
      if (!window.layout().Find(change->key))
        adopted_.emplace_back(
            trip_start_, JumpOf(Changed(change->key), change->key.kind->prior));
    }
  }
  if (layouts.empty() || !SameBlocks(layouts.back(), window.layout()))
    layouts.push_back(window.layout());
  for (int age = 0; age < window.size(); ++age) {
    RecordedSecond& second = record_.seconds.rbegin()[age];
    const Segment& segment = estimator.segments().rbegin()[age];
    second.usable.clear();
    for (const SegmentImu& imu : segment.imus)
      second.usable.push_back(imu.usable);
    second.jumps = window.stage(age).jumps;
    second.layout = std::ssize(layouts) - 1;
    second.values = window.values(age);
    const float fit = segment.motion ? segment.motion->coefficients.sum() : 0;
    if (std::exchange(fits_.rbegin()[age], fit) == fit) continue;
    second.variances = noise.Variances();
    second.distrust = distrust;
    second.walks = WalksOf(record_.config, window.layout(), noise);
  }
}

Record Recorder::Finish() && {
  for (auto& [second, jump] : adopted_)
    record_.seconds[second].jumps.push_back(std::move(jump));
  std::erase_if(record_.seconds, [](const RecordedSecond& second) {
    return second.values.size() == 0;
  });
  if (const std::optional<Learnt> learnt = pipeline_.estimator.learnt())
    record_.anchor = learnt->anchor;
  record_.accepted = pipeline_.acceptance.accepted().estimate;
  return std::move(record_);
}

}  // namespace rigcal::batch
