#include "rigcal/client/formats/logs/ros_imus.h"

#include <zstd.h>

#include "absl/strings/match.h"
#include "rigcal/client/formats/io/bytes.h"
#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

// More than a usual chunk holds. It bounds the memory for a larger one.
constexpr size_t kMostWaiting = 16384;
// A bag has a connection for each publisher of a topic.
constexpr size_t kMostConnections = 4096;
constexpr size_t kCdrPrefixBytes = 4;

// Ten times an IMU message.
using Room = std::array<char, 4096>;

// rosbag2 may compress each message by itself.
absl::string_view Unpacked(absl::string_view message, Room& room) {
  if (!absl::StartsWith(message, "\x28\xB5\x2F\xFD")) return message;
  const size_t size =
      ZSTD_decompress(room.data(), room.size(), message.data(), message.size());
  return {room.data(), ZSTD_isError(size) != 0 ? 0 : size};
}

struct Message {
  ImuSample sample;
  bool has_both = true;
};

std::optional<Message> Decode(absl::string_view message, bool cdr) {
  // The prefix's second byte is odd for little-endian, and from 6 on for the
  // second version of CDR, which aligns a double to four bytes, not eight.
  const uint8_t kind = cdr && message.size() > 1 ? message[1] : 1;
  if (kind > 1 && kind != 6 && kind != 7) return std::nullopt;
  Bytes bytes(message, kind % 2 == 0);
  bytes.Take(kCdrPrefixBytes);  // In ROS 1, the sequence number.
  const auto seconds = bytes.Get<uint32_t>();
  Message decoded;
  decoded.sample.stamp_ns =
      (cdr ? int64_t{static_cast<int32_t>(seconds)} : int64_t{seconds}) *
          kNsPerS +
      bytes.Get<uint32_t>();
  bytes.GetString();
  if (cdr) {
    const size_t alignment = kind > 1 ? 4 : 8;
    const size_t used = message.size() - bytes.rest().size() - kCdrPrefixBytes;
    bytes.Take((alignment - used % alignment) % alignment);
  }
  bytes.Take((4 + 9) * sizeof(double));  // The orientation and its covariance.
  for (Vector3* v : {&decoded.sample.gyro_rad_s, &decoded.sample.accel_m_s2}) {
    *v = {bytes.Get<double>(), bytes.Get<double>(), bytes.Get<double>()};
    if (bytes.Get<double>() == -1) decoded.has_both = false;
    bytes.Take(8 * sizeof(double));
  }
  // Padding may follow, but nothing longer.
  if (!bytes.ok() || bytes.rest().size() >= sizeof(double)) return std::nullopt;
  return decoded;
}

}  // namespace

bool RosImus::IsImuType(absl::string_view type) {
  return type == "sensor_msgs/Imu" || type == "sensor_msgs/msg/Imu";
}

void RosImus::AddTopic(int64_t id, const std::string& topic,
                       absl::string_view type, absl::string_view encoding) {
  if (!IsImuType(type) || (encoding != "ros1" && encoding != "cdr")) {
    scan_.NoteOtherTopic(topic);
  } else if (Channel* channel = scan_.ChannelOf(topic);
             channel != nullptr && topics_.size() < kMostConnections) {
    topics_.insert({id, {topic, encoding == "cdr", channel}});
  }
}

void RosImus::AddMessage(int64_t id, absl::string_view message,
                         int64_t received_ns) {
  const auto topic = topics_.find(id);
  if (topic == topics_.end()) return;
  Room room;
  if (topic->second.cdr) message = Unpacked(message, room);
  const std::optional<Message> decoded = Decode(message, topic->second.cdr);
  if (!decoded) {
    ++damaged_messages_;
  } else if (!decoded->has_both) {
    incomplete_topics_.insert(topic->second.name);
  } else {
    waiting_.push_back({topic->second.channel, {decoded->sample, received_ns}});
    if (waiting_.size() == kMostWaiting) Commit();
  }
}

void RosImus::Commit() {
  for (const auto& [channel, timed] : waiting_) {
    channel->Append(timed.sample, timed.order_ns);
  }
  waiting_.clear();
}

void RosImus::Discard() {
  waiting_.clear();
  ++damaged_chunks_;
}

void RosImus::Finish() {
  Commit();
  scan_.ReportDamage(file_, damaged_chunks_, "chunks");
  scan_.ReportDamage(file_, damaged_messages_, "IMU messages");
  for (const std::string& topic : incomplete_topics_) {
    Warn(scan_.warn(), file_.name(), ": messages on ", Quoted(topic),
         " are left out where a covariance of -1 says that the gyro or the "
         "accelerometer is absent");
  }
}

}  // namespace rigcal::formats
