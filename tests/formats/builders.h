// Small writers of the formats that rigcal reads, made from their
// specifications and sharing no code with the readers.
#ifndef RIGCAL_TESTS_FORMATS_BUILDERS_H_
#define RIGCAL_TESTS_FORMATS_BUILDERS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "rigcal/core/sample.h"

namespace rigcal::formats {

using Samples = std::vector<ImuSample>;

// A rig that sways and turns without ever repeating itself, sampled from
// `from_s` until `to_s`. Stamps are `epoch_ns` plus the time. Every reading is
// exact as a float.
Samples Sway(double from_s, double to_s, int64_t epoch_ns = 0,
             int rate_hz = 100);

struct BagMessage {
  std::string topic;
  ImuSample sample;
  int64_t received_ns = 0;
  // In the other two types that rigcal reads, only the sample's stamp is used.
  std::string type = "sensor_msgs/Imu";
  double speed_m_s = 0;
};
// `type` is "nav_msgs/Odometry" or "geometry_msgs/TwistStamped".
BagMessage SpeedMessage(const std::string& topic, const std::string& type,
                        const SpeedSample& speed);
// Topics /a, /b and so on, in the order of their stamps.
std::vector<BagMessage> Interleave(const std::vector<Samples>& imus);

std::string Csv(const Samples& samples);
// With an IMU column that holds the topics.
std::string Csv(const std::vector<BagMessage>& messages);

// Each also holds a topic that is no IMU. Chunks have 100 messages.
std::string Ros1Bag(const std::vector<BagMessage>& messages,
                    const std::string& compression);
std::string Mcap(const std::vector<BagMessage>& messages,
                 const std::string& compression,
                 const std::string& encoding = "cdr");
std::string Db3(const std::vector<BagMessage>& messages,
                bool compressed = false);
std::string CdrMessage(const ImuSample& sample, const std::string& frame_id,
                       bool big_endian = false);

enum class DataFlashLayout { kTypePerImu, kInstanceField, kRawSensors };
std::string DataFlash(const std::vector<Samples>& imus, DataFlashLayout layout);

// In kSensors, the accelerometers' instances are in reverse order.
enum class UlogLayout { kSensors, kIntegrated, kFifo };
std::string Ulog(const std::vector<Samples>& imus, UlogLayout layout);

// A folder that is removed with all in it.
class ScratchFolder {
 public:
  ScratchFolder();
  ~ScratchFolder();
  // Returns the file's path.
  std::string Write(const std::string& name, const std::string& bytes) const;
  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

std::string Contents(const std::string& path);

}  // namespace rigcal::formats

#endif  // RIGCAL_TESTS_FORMATS_BUILDERS_H_
