#include "rigcal/client/formats/logs/ros_imus.h"

#include <zstd.h>

#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "rigcal/client/formats/io/bytes.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/speed/speed_sample.h"

namespace rigcal::formats {
namespace {

// More than a usual chunk holds. It bounds the memory for a larger one.
constexpr size_t kMostWaiting = 16384;
// A bag has a connection for each publisher of a topic.
constexpr size_t kMostConnections = 4096;
constexpr size_t kCdrPrefixBytes = 4;

// Five times an odometry message.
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

// A message's fields, in ROS 1's encoding or in CDR.
class Fields : public Bytes {
 public:
  // The prefix's second byte is odd for little-endian, and from 6 on for the
  // second version of CDR, which aligns a double to four bytes, not eight.
  Fields(absl::string_view message, bool cdr, uint8_t kind)
      : Bytes(message, kind % 2 == 0),
        size_(message.size()),
        widest_(!cdr       ? 1
                : kind > 1 ? 4
                           : 8) {}

  // Skips the padding before a field of this size.
  void Align(size_t bytes) {
    const size_t alignment = std::min(bytes, widest_);
    const size_t used = size_ - rest().size() - kCdrPrefixBytes;
    Take((alignment - used % alignment) % alignment);
  }
  void SkipDoubles(size_t count) { Take(count * sizeof(double)); }

 private:
  size_t size_;
  size_t widest_;
};

void DecodeImu(Fields& fields, Message& decoded) {
  fields.Align(sizeof(double));
  fields.SkipDoubles(4 + 9);  // The orientation and its covariance.
  for (Vector3* v : {&decoded.sample.gyro_rad_s, &decoded.sample.accel_m_s2}) {
    *v = {fields.Get<double>(), fields.Get<double>(), fields.Get<double>()};
    if (fields.Get<double>() == -1) decoded.has_both = false;
    fields.SkipDoubles(8);
  }
}

// Returns the twist's linear.x.
double DecodeSpeed(Fields& fields, bool is_odometry) {
  constexpr size_t kCovariance = 36;
  if (is_odometry) {
    fields.Align(sizeof(uint32_t));
    fields.GetString();  // The child frame.
  }
  fields.Align(sizeof(double));
  if (is_odometry) fields.SkipDoubles(7 + kCovariance);  // The pose.
  const auto speed_m_s = fields.Get<double>();
  fields.SkipDoubles(5 + (is_odometry ? kCovariance : 0));
  return speed_m_s;
}

std::optional<Message> Decode(absl::string_view message, RosType type,
                              bool cdr) {
  const uint8_t kind = cdr && message.size() > 1 ? message[1] : 1;
  if (kind > 1 && kind != 6 && kind != 7) return std::nullopt;
  Fields fields(message, cdr, kind);
  fields.Take(kCdrPrefixBytes);  // In ROS 1, the sequence number.
  const auto seconds = fields.Get<uint32_t>();
  const int64_t stamp_ns =
      (cdr ? int64_t{static_cast<int32_t>(seconds)} : int64_t{seconds}) *
          kNsPerS +
      fields.Get<uint32_t>();
  fields.GetString();
  Message decoded;
  if (type == RosType::kImu) {
    decoded.sample.stamp_ns = stamp_ns;
    DecodeImu(fields, decoded);
  } else {
    decoded.sample =
        PackSpeed({stamp_ns, DecodeSpeed(fields, type == RosType::kOdometry)});
  }
  // Padding may follow, but nothing longer.
  if (!fields.ok() || fields.rest().size() >= sizeof(double))
    return std::nullopt;
  return decoded;
}

}  // namespace

RosType RosTypeNamed(absl::string_view name) {
  const std::string plain = absl::StrReplaceAll(name, {{"/msg/", "/"}});
  if (plain == "sensor_msgs/Imu") return RosType::kImu;
  if (plain == "nav_msgs/Odometry") return RosType::kOdometry;
  if (plain == "geometry_msgs/TwistStamped") return RosType::kTwistStamped;
  return RosType::kOther;
}

void RosImus::AddTopic(int64_t id, const std::string& topic, RosType type,
                       absl::string_view encoding) {
  const bool known =
      type != RosType::kOther && (encoding == "ros1" || encoding == "cdr");
  const Signal signal = type == RosType::kImu ? Signal::kImu : Signal::kSpeed;
  if (known && signal == Signal::kSpeed) scan_.NoteSpeedTopic(topic);
  if (!known || signal != scan_.wanted()) {
    scan_.NoteOtherTopic(topic);
  } else if (Channel* channel = scan_.ChannelOf(topic);
             channel != nullptr && topics_.size() < kMostConnections) {
    topics_.insert({id, {topic, type, encoding == "cdr", channel}});
  }
}

void RosImus::AddMessage(int64_t id, absl::string_view message,
                         int64_t received_ns) {
  const auto topic = topics_.find(id);
  if (topic == topics_.end()) return;
  Room room;
  if (topic->second.cdr) message = Unpacked(message, room);
  const std::optional<Message> decoded =
      Decode(message, topic->second.type, topic->second.cdr);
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
  scan_.ReportDamage(
      file_, damaged_messages_,
      scan_.wanted() == Signal::kImu ? "IMU messages" : "speed messages");
  for (const std::string& topic : incomplete_topics_) {
    Warn(scan_.warn(), file_.name(), ": messages on ", Quoted(topic),
         " are left out where a covariance of -1 says that the gyro or the "
         "accelerometer is absent");
  }
}

}  // namespace rigcal::formats
