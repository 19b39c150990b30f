#include "rigcal/client/formats/merge/track.h"

#include <cmath>

namespace rigcal::formats {
namespace {

// A longer run of strange stamps is treated as two steps of the clock.
constexpr size_t kMostWildStamps = 16;

}  // namespace

bool Track::Fill(size_t ahead) {
  buffer_.erase(buffer_.begin(), buffer_.begin() + next_);
  next_ = 0;
  while (ahead >= buffer_.size() && !ended_) {
    const size_t before = buffer_.size();
    status_ = reader_->Read(buffer_);
    ended_ = !status_.ok() || buffer_.size() == before;
  }
  return ahead < buffer_.size();
}

bool Track::ReturnsTo(double time_s) {
  for (size_t ahead = 1; ahead <= kMostWildStamps; ++ahead) {
    const TimedSample* sample = Peek(ahead);
    if (sample == nullptr) break;
    if (std::abs(TimeOf(*sample) - time_s) <= kJumpS) return true;
  }
  return false;
}

std::optional<double> Track::FirstTime() {
  if (Peek() == nullptr) return std::nullopt;
  for (size_t i = 0; i < kMostWildStamps && Peek(i + 1) != nullptr; ++i) {
    const double time_s = TimeOf(*Peek(i));
    const double step_s = TimeOf(*Peek(i + 1)) - time_s;
    if (step_s > 0 && step_s <= kJumpS) return time_s;
  }
  return TimeOf(*Peek());
}

std::optional<Track> Track::Fork() const {
  std::unique_ptr<SampleReader> reader = reader_->Fork();
  if (reader == nullptr) return std::nullopt;
  Track fork(std::move(reader));
  fork.buffer_.assign(buffer_.begin() + next_, buffer_.end());
  fork.ended_ = ended_;
  return fork;
}

}  // namespace rigcal::formats
