// A container is read once, front to back, and its IMUs' samples are set aside
// on disk. From there they can be read side by side, however they were stored.
#ifndef RIGCAL_CLIENT_FORMATS_LOGS_SPOOL_H_
#define RIGCAL_CLIENT_FORMATS_LOGS_SPOOL_H_

#include <cstdint>
#include <limits>
#include <memory>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/client/formats/io/file.h"
#include "rigcal/client/formats/io/sample_reader.h"

namespace rigcal::formats {

// Blocks of samples in a temporary file, which is made when it is first needed.
class Spool {
 public:
  // Returns the block's place. A failure shows in status().
  uint64_t Put(std::span<const TimedSample> block);
  absl::Status Get(uint64_t place, std::span<TimedSample> block) const;
  const absl::Status& status() const { return status_; }

 private:
  std::shared_ptr<File> file_;
  uint64_t size_ = 0;
  absl::Status status_;
};

// One IMU's samples in a spool, and what their clocks are like.
class Channel {
 public:
  explicit Channel(std::shared_ptr<Spool> spool) : spool_(std::move(spool)) {}

  void Append(const ImuSample& sample, int64_t received_ns);
  void Append(const ImuSample& sample) { Append(sample, sample.stamp_ns); }

  // Appending must have ended. With `by_receipt`, the receive times are the
  // hint of order.
  static std::unique_ptr<SampleReader> Read(
      std::shared_ptr<const Channel> channel, bool by_receipt);

  uint64_t size() const { return size_; }
  double rate_hz() const;
  // The driver never set a stamp. Readers then give the receive time for it.
  bool lacks_stamps() const { return !stamps_vary_ && received_s_ > 0; }
  // Receive times keep pace with the stamps, unlike those of a conversion.
  bool received_live() const;
  // The bounds of receive time minus stamp.
  double least_delay_s() const { return lacks_stamps() ? 0 : least_delay_s_; }
  double most_delay_s() const { return lacks_stamps() ? 0 : most_delay_s_; }

 private:
  class Reader;

  std::shared_ptr<Spool> spool_;
  std::vector<uint64_t> blocks_;
  std::vector<TimedSample> tail_;
  uint64_t size_ = 0;

  TimedSample last_;
  bool stamps_vary_ = false;
  // Sums over the steps in which neither clock jumped.
  uint64_t steps_ = 0;
  double stamped_s_ = 0;
  double received_s_ = 0;
  double least_delay_s_ = std::numeric_limits<double>::infinity();
  double most_delay_s_ = -std::numeric_limits<double>::infinity();
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_LOGS_SPOOL_H_
