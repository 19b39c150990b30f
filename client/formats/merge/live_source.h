#ifndef RIGCAL_CLIENT_FORMATS_MERGE_LIVE_SOURCE_H_
#define RIGCAL_CLIENT_FORMATS_MERGE_LIVE_SOURCE_H_

#include <memory>
#include <string>
#include <vector>

#include "rigcal/client/formats/csv/csv_reader.h"
#include "rigcal/client/formats/merge/slice_source.h"

namespace rigcal::formats {

// A pipe whose rows name their IMUs. Samples go on in the order, and at the
// moment, in which they arrive.
class LiveSource final : public SliceSource {
 public:
  LiveSource(std::unique_ptr<CsvReader> reader, std::string name,
             TimeRange range, WarningSink warn);

  // Waits for the first seconds of data, and returns the IMU column's values in
  // them. Their samples are kept for Read(). It waits longer for `fewest_imus`.
  absl::StatusOr<std::vector<std::string>> Discover(int fewest_imus);
  // The IMU column's values that a slice's lists stand for.
  void Select(std::vector<std::string> topics) {
    selected_ = std::move(topics);
  }

  absl::StatusOr<bool> Read(Slice& slice) override;
  std::optional<double> progress() const override { return std::nullopt; }

 private:
  struct Arrival {
    ImuSample sample;
    int imu;
    double elapsed_s;
  };
  struct Imu {
    std::string topic;
    int64_t last_ns;
    double elapsed_s;
    bool warned = false;
  };
  // False at the end.
  absl::StatusOr<bool> Receive();

  std::unique_ptr<CsvReader> reader_;
  std::string name_;
  TimeRange range_;
  WarningSink warn_;
  std::vector<std::string> selected_;

  std::vector<Imu> imus_;
  double elapsed_s_ = 0;
  std::vector<TimedSample> rows_;
  std::vector<Arrival> arrivals_;
  size_t next_ = 0;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_MERGE_LIVE_SOURCE_H_
