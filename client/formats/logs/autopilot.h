// What ArduPilot's and PX4's logs share: records that the log itself describes,
// and several kinds of them that may each hold the IMUs.
#ifndef RIGCAL_CLIENT_FORMATS_LOGS_AUTOPILOT_H_
#define RIGCAL_CLIENT_FORMATS_LOGS_AUTOPILOT_H_

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "rigcal/client/formats/logs/scan.h"

namespace rigcal::formats {

// Below this, an IMU cannot be calibrated. It leaves room for the gaps of a log
// at 20 Hz, which can be.
inline constexpr double kSlowestUsableHz = 12;

struct Field {
  enum class Kind { kSigned, kUnsigned, kReal, kOther };
  Kind kind = Kind::kOther;
  // Of one element.
  size_t size = 0;
  size_t offset = 0;
  size_t count = 1;

  // NaN if the record or the field has no such number.
  double Read(absl::string_view record, size_t index = 0) const;
};

// The fields of one kind of record, by name.
class RecordLayout {
 public:
  // Lays the field after those added before.
  void Add(const std::string& name, Field field);
  // One of kind kOther if there is none.
  Field operator[](const std::string& name) const;
  size_t size() const { return size_; }

 private:
  std::map<std::string, Field> fields_;
  size_t size_ = 0;
};

// Nothing if that is no time since a boot.
std::optional<int64_t> MicrosecondsToNs(double time_us);

// Samples at the gyro's stamps, with the accelerometer interpolated to them.
std::shared_ptr<Channel> Pair(std::shared_ptr<Channel> gyro,
                              std::shared_ptr<Channel> accel, Scan& scan);

// Adds the IMUs of the kind of record that has the most at a usable rate, and
// of those the fastest. If none is usable, the first kind with the most IMUs.
void AddBest(const std::vector<std::vector<LoggedImu>>& kinds, Scan& scan);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_LOGS_AUTOPILOT_H_
