#include "rigcal/client/formats/logs/spool.h"

#include <algorithm>
#include <cmath>

#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

constexpr size_t kBlockSamples = 512;
// Longer than any logger's period, so that slow logs have a rate too.
constexpr double kLongestStepS = 5;
// Two real clocks agree far better than this.
constexpr double kPaceTolerance = 0.05;

}  // namespace

uint64_t Spool::Put(std::span<const TimedSample> block) {
  if (status_.ok() && file_ == nullptr) {
    auto file = File::Temporary();
    status_ = file.status();
    file_ = file.value_or(nullptr);
  }
  if (status_.ok()) {
    status_ = file_->Write(size_, {reinterpret_cast<const char*>(block.data()),
                                   block.size_bytes()});
  }
  return std::exchange(size_, size_ + block.size_bytes());
}

absl::Status Spool::Get(uint64_t place, std::span<TimedSample> block) const {
  RIGCAL_FORMATS_TRY(status_);
  RIGCAL_FORMATS_LET(count,
                     file_->Read(place, {reinterpret_cast<char*>(block.data()),
                                         block.size_bytes()}));
  if (count == block.size_bytes()) return absl::OkStatus();
  return BadInput(file_->name(), " has lost samples that were written to it");
}

class Channel::Reader final : public SampleReader {
 public:
  Reader(std::shared_ptr<const Channel> channel, bool by_receipt)
      : channel_(std::move(channel)), by_receipt_(by_receipt) {}

  absl::Status Read(std::vector<TimedSample>& samples) override {
    const size_t before = samples.size();
    if (block_ < channel_->blocks_.size()) {
      samples.resize(before + kBlockSamples);
      RIGCAL_FORMATS_TRY(channel_->spool_->Get(
          channel_->blocks_[block_], std::span(samples).subspan(before)));
    } else if (block_ == channel_->blocks_.size()) {
      samples.insert(samples.end(), channel_->tail_.begin(),
                     channel_->tail_.end());
    }
    ++block_;
    for (TimedSample& timed : std::span(samples).subspan(before)) {
      if (channel_->lacks_stamps()) timed.sample.stamp_ns = timed.order_ns;
      if (!by_receipt_) timed.order_ns = timed.sample.stamp_ns;
    }
    return absl::OkStatus();
  }

  std::unique_ptr<SampleReader> Fork() const override {
    return std::make_unique<Reader>(*this);
  }

  std::optional<double> progress() const override {
    return std::min(1.0, block_ / (channel_->blocks_.size() + 1.0));
  }

 private:
  std::shared_ptr<const Channel> channel_;
  bool by_receipt_;
  size_t block_ = 0;
};

void Channel::Append(const ImuSample& sample, int64_t received_ns) {
  if (size_++ > 0) {
    const double stamped_s =
        SecondsBetween(last_.sample.stamp_ns, sample.stamp_ns);
    const double received_s = SecondsBetween(last_.order_ns, received_ns);
    stamps_vary_ |= stamped_s != 0;
    if (std::max(std::abs(stamped_s), std::abs(received_s)) < kLongestStepS) {
      ++steps_;
      stamped_s_ += stamped_s;
      received_s_ += received_s;
    }
  }
  last_ = {sample, received_ns};
  const double delay_s = SecondsBetween(sample.stamp_ns, received_ns);
  least_delay_s_ = std::min(least_delay_s_, delay_s);
  most_delay_s_ = std::max(most_delay_s_, delay_s);
  tail_.push_back(last_);
  if (tail_.size() == kBlockSamples) {
    blocks_.push_back(spool_->Put(tail_));
    tail_.clear();
  }
}

std::unique_ptr<SampleReader> Channel::Read(
    std::shared_ptr<const Channel> channel, bool by_receipt) {
  return std::make_unique<Reader>(std::move(channel), by_receipt);
}

double Channel::rate_hz() const {
  const double span_s = lacks_stamps() ? received_s_ : stamped_s_;
  return span_s > 0 ? steps_ / span_s : 0;
}

bool Channel::received_live() const {
  return lacks_stamps() ||
         std::abs(received_s_ - stamped_s_) < kPaceTolerance * stamped_s_;
}

}  // namespace rigcal::formats
