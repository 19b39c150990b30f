#include "rigcal/client/formats/merge/live_source.h"

#include <algorithm>
#include <cmath>

#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/merge/track.h"

namespace rigcal::formats {
namespace {

// How long to listen for the rig's IMUs, and for a second one if there is none.
constexpr double kDiscoveryS = 2;
constexpr double kLongestDiscoveryS = 30;
// Bounds the memory if stamps are stuck.
constexpr size_t kMostDiscoverySamples = 600000;

}  // namespace

LiveSource::LiveSource(std::unique_ptr<CsvReader> reader, std::string name,
                       TimeRange range, WarningSink warn)
    : reader_(std::move(reader)),
      name_(std::move(name)),
      range_(range),
      warn_(std::move(warn)) {}

absl::StatusOr<bool> LiveSource::Receive() {
  rows_.clear();
  RIGCAL_FORMATS_TRY(reader_->Read(rows_));
  while (imus_.size() < reader_->imu_names().size()) {
    // So far back that the first stamp counts as a jump.
    imus_.push_back({ToUtf8(reader_->imu_names()[imus_.size()]),
                     std::numeric_limits<int64_t>::min(), 0});
  }
  for (size_t i = 0; i < rows_.size(); ++i) {
    const int index = reader_->imu_of_sample()[i];
    Imu& imu = imus_[index];
    const int64_t stamp_ns = rows_[i].sample.stamp_ns;
    const double step_s =
        SecondsBetween(std::exchange(imu.last_ns, stamp_ns), stamp_ns);
    imu.elapsed_s =
        std::abs(step_s) <= kJumpS ? imu.elapsed_s + step_s : elapsed_s_;
    elapsed_s_ = std::max(elapsed_s_, imu.elapsed_s);
    arrivals_.push_back({rows_[i].sample, index, elapsed_s_});
  }
  return !rows_.empty();
}

absl::StatusOr<std::vector<std::string>> LiveSource::Discover(int fewest_imus) {
  while (elapsed_s_ < (std::ssize(imus_) < fewest_imus ? kLongestDiscoveryS
                                                       : kDiscoveryS) &&
         arrivals_.size() < kMostDiscoverySamples) {
    RIGCAL_FORMATS_LET(more, Receive());
    if (!more) break;
  }
  std::vector<std::string> topics;
  topics.reserve(imus_.size());
  for (const Imu& imu : imus_) topics.push_back(imu.topic);
  return topics;
}

absl::StatusOr<bool> LiveSource::Read(Slice& slice) {
  if (next_ == arrivals_.size()) {
    arrivals_.clear();
    next_ = 0;
    RIGCAL_FORMATS_LET(more, Receive());
    if (!more) return false;
  }
  // Much may arrive at once, as from `cat`.
  const double until_s = arrivals_[next_].elapsed_s + kSliceS;
  for (; next_ < arrivals_.size() && arrivals_[next_].elapsed_s <= until_s;
       ++next_) {
    const Arrival& arrival = arrivals_[next_];
    if (arrival.elapsed_s >= range_.end_s) return false;
    if (!range_.Contains(arrival.elapsed_s)) continue;
    slice.elapsed_s = arrival.elapsed_s - std::max(range_.start_s, 0.0);
    Imu& imu = imus_[arrival.imu];
    const auto list = std::find(selected_.begin(), selected_.end(), imu.topic);
    if (list != selected_.end()) {
      slice.samples[list - selected_.begin()].push_back(arrival.sample);
    } else if (!std::exchange(imu.warned, true)) {
      Warn(warn_, name_, ": ", Quoted(imu.topic), " is left out: the rig is ",
           Listed(selected_),
           "; --topic names its IMUs, also those that start late");
    }
  }
  return true;
}

}  // namespace rigcal::formats
