#include "rigcal/tests/formats/builders.h"

#include <bzlib.h>
#include <lz4frame.h>
#include <sqlite3.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>

namespace rigcal::formats {
namespace {

constexpr int64_t kNsPerS = 1000000000;
constexpr size_t kChunkMessages = 100;

template <typename... Numbers>
std::string Pack(Numbers... numbers) {
  std::string bytes;
  (bytes.append(reinterpret_cast<const char*>(&numbers), sizeof numbers), ...);
  return bytes;
}

std::string Sized(const std::string& text) {
  return Pack<uint32_t>(text.size()) + text;
}
std::string Floats(const Vector3& v, double factor = 1) {
  return Pack<float, float, float>(v.x * factor, v.y * factor, v.z * factor);
}
std::string RosTime(int64_t ns) {
  return Pack<uint32_t, uint32_t>(ns / kNsPerS, ns % kNsPerS);
}

std::string Compress(std::string bytes, const std::string& name) {
  std::string packed(bytes.size() * 2 + 1000, '\0');
  if (name == "bz2") {
    unsigned size = packed.size();
    BZ2_bzBuffToBuffCompress(packed.data(), &size, bytes.data(), bytes.size(),
                             1, 0, 0);
    packed.resize(size);
  } else if (name == "lz4") {
    packed.resize(LZ4F_compressFrame(packed.data(), packed.size(), bytes.data(),
                                     bytes.size(), nullptr));
  } else if (name == "zstd") {
    packed.resize(ZSTD_compress(packed.data(), packed.size(), bytes.data(),
                                bytes.size(), 1));
  } else {
    return bytes;
  }
  return packed;
}

std::vector<double> ImuDoubles(const ImuSample& sample) {
  std::vector<double> doubles(37);
  const auto& [stamp_ns, w, f] = sample;
  std::copy_n(std::begin({w.x, w.y, w.z}), 3, &doubles[13]);
  std::copy_n(std::begin({f.x, f.y, f.z}), 3, &doubles[25]);
  return doubles;
}

// All that follows a message's strings.
std::vector<double> Doubles(const BagMessage& message) {
  if (message.type == "sensor_msgs/Imu") return ImuDoubles(message.sample);
  const bool has_pose = message.type == "nav_msgs/Odometry";
  std::vector<double> doubles(has_pose ? 7 + 36 + 6 + 36 : 6, -1);
  doubles[has_pose ? 7 + 36 : 0] = message.speed_m_s;
  return doubles;
}

std::vector<std::string> Frames(const BagMessage& message,
                                const std::string& frame_id) {
  if (message.type == "nav_msgs/Odometry") return {frame_id, "base_link"};
  return {frame_id};
}

std::string Ros2Type(std::string type) {
  return type.insert(type.find('/'), "/msg");
}

std::string Ros1Message(const BagMessage& message) {
  std::string bytes = Pack<uint32_t>(7) + RosTime(message.sample.stamp_ns);
  for (const std::string& frame : Frames(message, "imu")) bytes += Sized(frame);
  for (const double value : Doubles(message)) bytes += Pack(value);
  return bytes;
}

std::string Cdr(const BagMessage& message, const std::string& frame_id,
                bool big_endian = false) {
  std::string bytes;
  const auto put = [&](auto number) {
    const std::string raw = Pack(number);
    bytes.resize((bytes.size() + raw.size() - 1) / raw.size() * raw.size());
    bytes += big_endian ? std::string(raw.rbegin(), raw.rend()) : raw;
  };
  put(static_cast<int32_t>(message.sample.stamp_ns / kNsPerS));
  put(static_cast<uint32_t>(message.sample.stamp_ns % kNsPerS));
  for (const std::string& frame : Frames(message, frame_id)) {
    put(static_cast<uint32_t>(frame.size() + 1));
    bytes += frame + '\0';
  }
  for (const double value : Doubles(message)) put(value);
  return Pack<uint8_t, uint8_t, uint16_t>(0, big_endian ? 0 : 1, 0) + bytes;
}

std::string Ros1Record(char op, const std::vector<std::string>& fields,
                       const std::string& data) {
  std::string header = Sized(std::string("op=") + op);
  for (const std::string& field : fields) header += Sized(field);
  return Sized(header) + Sized(data);
}

std::string Ros1Connection(uint32_t id, const std::string& topic,
                           const std::string& type) {
  return Ros1Record(7, {"conn=" + Pack(id), "topic=" + topic},
                    Sized("type=" + type));
}

std::string McapRecord(uint8_t op, const std::string& body) {
  return Pack<uint8_t, uint64_t>(op, body.size()) + body;
}

std::string McapChannel(uint16_t id, uint16_t schema, const std::string& topic,
                        const std::string& encoding) {
  return McapRecord(
      4, Pack(id, schema) + Sized(topic) + Sized(encoding) + Sized(""));
}

std::string Padded(std::string text, size_t size) {
  text.resize(size);
  return text;
}

std::string DataFlashFormat(uint8_t type, uint8_t length, const char* name,
                            const char* codes, const char* labels) {
  return "\xA3\x95\x80" + Pack(type, length) + Padded(name, 4) +
         Padded(codes, 16) + Padded(labels, 64);
}

std::string UlogMessage(char type, const std::string& body) {
  return Pack<uint16_t>(body.size()) + type + body;
}

std::string CsvCells(const ImuSample& sample) {
  const auto& [stamp_ns, w, f] = sample;
  std::string text(200, '\0');
  text.resize(std::snprintf(text.data(), text.size(),
                            ",%.17g,%.17g,%.17g,%.17g,%.17g,%.17g\n", w.x, w.y,
                            w.z, f.x, f.y, f.z));
  return std::to_string(stamp_ns) + text;
}

}  // namespace

Samples Sway(double from_s, double to_s, int64_t epoch_ns, int rate_hz) {
  const auto exact = [](double value) {
    return std::round(value * 1024) / 1024;
  };
  Samples samples;
  for (int64_t i = std::llround(from_s * rate_hz);
       i < std::llround(to_s * rate_hz); ++i) {
    const double t = 1.0 * i / rate_hz;
    // The roll and its rate. Pitching and yawing are left out of gravity.
    const double phase =
        1.3 * t + 4 * std::sin(0.31 * t) + 7 * std::sin(0.113 * t);
    const double roll = 0.5 * std::sin(phase);
    const double rate =
        0.5 * std::cos(phase) *
        (1.3 + 1.24 * std::cos(0.31 * t) + 0.791 * std::cos(0.113 * t));
    samples.push_back(
        {epoch_ns + i * kNsPerS / rate_hz,
         {exact(rate), exact(0.05 * std::sin(7 * t)),
          exact(0.04 * std::cos(5 * t))},
         {exact(0.1 * std::sin(3 * t)), exact(9.8 * std::sin(roll)),
          exact(9.8 * std::cos(roll))}});
  }
  return samples;
}

std::vector<BagMessage> Interleave(const std::vector<Samples>& imus) {
  std::vector<BagMessage> messages;
  for (size_t i = 0; i < imus.size(); ++i) {
    for (const ImuSample& sample : imus[i]) {
      messages.push_back({{'/', static_cast<char>('a' + i)},
                          sample,
                          sample.stamp_ns + 3000000});
    }
  }
  std::stable_sort(messages.begin(), messages.end(),
                   [](const auto& a, const auto& b) {
                     return a.received_ns < b.received_ns;
                   });
  return messages;
}

std::string Csv(const Samples& samples) {
  std::string text = "t,gx,gy,gz,ax,ay,az\n";
  for (const ImuSample& sample : samples) text += CsvCells(sample);
  return text;
}

std::string Csv(const std::vector<BagMessage>& messages) {
  std::string text = "imu,t,gx,gy,gz,ax,ay,az\n";
  for (const BagMessage& message : messages) {
    text += message.topic.substr(1) + "," + CsvCells(message.sample);
  }
  return text;
}

std::string CdrMessage(const ImuSample& sample, const std::string& frame_id,
                       bool big_endian) {
  return Cdr({"", sample}, frame_id, big_endian);
}

BagMessage SpeedMessage(const std::string& topic, const std::string& type,
                        const SpeedSample& speed) {
  return {
      topic, {speed.stamp_ns, {}, {}}, speed.stamp_ns, type, speed.speed_m_s};
}

std::string Ros1Bag(const std::vector<BagMessage>& messages,
                    const std::string& compression) {
  std::map<std::string, uint32_t> ids;
  std::string chunks;
  std::string chunk =
      Ros1Connection(99, "/note", "std_msgs/String") +
      Ros1Record(2, {"conn=" + Pack<uint32_t>(99), "time=" + RosTime(1)},
                 Sized("hi"));
  for (size_t i = 0; i <= messages.size(); ++i) {
    if (i == messages.size() || (i > 0 && i % kChunkMessages == 0)) {
      chunks += Ros1Record(5,
                           {"compression=" + compression,
                            "size=" + Pack<uint32_t>(chunk.size())},
                           Compress(chunk, compression));
      chunk.clear();
    }
    if (i == messages.size()) break;
    const auto [id, added] = ids.insert({messages[i].topic, ids.size()});
    if (added) chunk += Ros1Connection(id->second, id->first, messages[i].type);
    chunk += Ros1Record(2,
                        {"conn=" + Pack(id->second),
                         "time=" + RosTime(messages[i].received_ns)},
                        Ros1Message(messages[i]));
  }
  const auto header = [](uint64_t index) {
    return "#ROSBAG V2.0\n" +
           Ros1Record(3, {"index_pos=" + Pack(index)}, "    ");
  };
  return header(header(0).size() + chunks.size()) + chunks;
}

std::string Mcap(const std::vector<BagMessage>& messages,
                 const std::string& compression, const std::string& encoding) {
  const std::string magic = "\x89MCAP0\r\n";
  std::string file = magic + McapRecord(1, Sized("ros2") + Sized("test"));
  const auto schema = [](uint16_t id, const std::string& name) {
    return McapRecord(3, Pack(id) + Sized(name) + Sized("ros2msg") + Sized(""));
  };
  std::string chunk =
      schema(2, "std_msgs/msg/String") + McapChannel(99, 2, "/note", encoding);
  std::map<std::string, uint16_t> ids;
  for (size_t i = 0; i <= messages.size(); ++i) {
    if (i == messages.size() || (i > 0 && i % kChunkMessages == 0)) {
      const std::string packed = Compress(chunk, compression);
      const uint32_t crc =
          crc32(0, reinterpret_cast<const Bytef*>(chunk.data()), chunk.size());
      file += compression == "unchunked"
                  ? chunk
                  : McapRecord(6, Pack<uint64_t, uint64_t, uint64_t>(
                                      0, 0, chunk.size()) +
                                      Pack(crc) + Sized(compression) +
                                      Pack<uint64_t>(packed.size()) + packed);
      chunk.clear();
    }
    if (i == messages.size()) break;
    const BagMessage& message = messages[i];
    const auto [id, added] = ids.insert({message.topic, ids.size()});
    if (added) {
      const uint16_t own = 3 + id->second;
      chunk += schema(own, encoding == "cdr" ? Ros2Type(message.type)
                                             : message.type) +
               McapChannel(id->second, own, id->first, encoding);
    }
    // Frame names of every length try each padding.
    chunk += McapRecord(
        5, Pack(id->second, uint32_t{0}, message.received_ns, int64_t{0}) +
               (encoding == "cdr"
                    ? Cdr(message, std::string(i % 9, 'f'), i % 2 == 0)
                    : Ros1Message(message)));
  }
  return file + McapRecord(15, Pack<uint32_t>(0)) +
         McapRecord(2, std::string(20, '\0')) + magic;
}

std::string Db3(const std::vector<BagMessage>& messages, bool compressed) {
  std::ostringstream sql;
  sql << "PRAGMA page_size = 1024;"
         "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT, "
         "serialization_format TEXT);"
         "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, "
         "timestamp INTEGER, data BLOB);"
         "INSERT INTO topics VALUES(99, '/note', 'std_msgs/msg/String', "
         "'cdr');";
  std::map<std::string, size_t> ids;
  for (const BagMessage& message : messages) {
    const auto [id, added] = ids.insert({message.topic, ids.size()});
    if (added) {
      sql << "INSERT INTO topics VALUES(" << id->second << ",'" << id->first
          << "','" << Ros2Type(message.type) << "','cdr');";
    }
    sql << "INSERT INTO messages VALUES(NULL," << id->second << ","
        << message.received_ns << ",X'";
    for (const uint8_t byte :
         Compress(Cdr(message, "imu"), compressed ? "zstd" : "")) {
      sql << "0123456789ABCDEF"[byte / 16] << "0123456789ABCDEF"[byte % 16];
    }
    sql << "');";
  }
  sqlite3* database = nullptr;
  sqlite3_open(":memory:", &database);
  sqlite3_exec(database, sql.str().c_str(), nullptr, nullptr, nullptr);
  sqlite3_int64 size = 0;
  unsigned char* bytes = sqlite3_serialize(database, "main", &size, 0);
  std::string file(reinterpret_cast<char*>(bytes), size);
  sqlite3_free(bytes);
  sqlite3_close(database);
  return file;
}

std::string DataFlash(const std::vector<Samples>& imus,
                      DataFlashLayout layout) {
  std::string file = DataFlashFormat(128, 89, "FMT", "BBnNZ",
                                     "Type,Length,Name,Format,Columns");
  if (layout == DataFlashLayout::kTypePerImu) {
    uint8_t type = 10;
    for (const char* name : {"IMU", "IMU2", "IMU3"}) {
      file += DataFlashFormat(type++, 31, name, "Iffffff",
                              "TimeMS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ");
    }
  } else {
    file += DataFlashFormat(20, 38, "IMU", "QBcffffff",
                            "TimeUS,I,T,GyrX,GyrY,GyrZ,AccX,AccY,AccZ") +
            DataFlashFormat(21, 32, "GYR", "QBQfff",
                            "TimeUS,I,SampleUS,GyrX,GyrY,GyrZ") +
            DataFlashFormat(22, 32, "ACC", "QBQfff",
                            "TimeUS,I,SampleUS,AccX,AccY,AccZ");
  }
  const auto record = [&](uint8_t type, const std::string& body) {
    file += "\xA3\x95" + Pack(type) + body;
  };
  for (const BagMessage& message : Interleave(imus)) {
    const auto& [stamp_ns, w, f] = message.sample;
    const uint8_t instance = message.topic[1] - 'a';
    const uint64_t us = stamp_ns / 1000;
    if (layout == DataFlashLayout::kTypePerImu) {
      record(10 + instance, Pack<uint32_t>(us / 1000) + Floats(w) + Floats(f));
    } else if (layout == DataFlashLayout::kInstanceField || us % 40000 == 0) {
      record(20, Pack(us, instance, int16_t{25}) + Floats(w) + Floats(f));
    }
    if (layout == DataFlashLayout::kRawSensors) {
      record(21, Pack(us + 777, instance, us) + Floats(w));
      record(22, Pack(us + 888, instance, us) + Floats(f));
    }
  }
  return file;
}

std::string Ulog(const std::vector<Samples>& imus, UlogLayout layout) {
  constexpr size_t kFifoSamples = 4;
  const std::string start =
      ":uint64_t timestamp;uint64_t timestamp_sample;uint32_t device_id;";
  const std::string plain =
      start + "float x;float y;float z;uint8_t[4] _padding0;";
  const std::string fifo = start +
                           "float dt;float scale;int16_t[4] x;int16_t[4] "
                           "y;int16_t[4] z;uint8_t samples;";
  const std::string suffix = layout == UlogLayout::kFifo ? "_fifo" : "";
  const std::vector<std::string> topics = {
      "sensor_gyro" + suffix, "sensor_accel" + suffix, "vehicle_imu"};
  std::string file =
      "ULog\x01\x12\x35\x01" + Pack<uint64_t>(0) +
      UlogMessage('B', std::string(40, '\0')) +
      UlogMessage('F', topics[0] + (suffix.empty() ? plain : fifo)) +
      UlogMessage('F', topics[1] + (suffix.empty() ? plain : fifo)) +
      UlogMessage('F',
                  topics[2] + start +
                      "float[3] delta_angle;float[3] delta_velocity;"
                      "uint16_t delta_angle_dt;uint16_t delta_velocity_dt;");
  for (size_t i = 0; i < imus.size(); ++i) {
    for (size_t topic = 0; topic < topics.size(); ++topic) {
      const uint8_t instance = topic == 1 ? imus.size() - 1 - i : i;
      file +=
          UlogMessage('A', Pack<uint8_t, uint16_t>(instance, 3 * i + topic) +
                               topics[topic]);
    }
    const auto data = [&](size_t topic, uint64_t us, const std::string& body) {
      file +=
          UlogMessage('D', Pack<uint16_t>(3 * i + topic) + Pack(us + 400, us) +
                               Pack<uint32_t>(1000 + i) + body);
    };
    for (size_t k = 0; k < imus[i].size(); ++k) {
      const auto& [stamp_ns, w, f] = imus[i][k];
      const uint64_t us = stamp_ns / 1000;
      if (k % 50 == 49)
        file += UlogMessage('S', "\x2F\x73\x13\x20\x25\x0C\xBB\x12");
      if (layout == UlogLayout::kSensors) {
        data(0, us, Floats(w));
        data(1, us, Floats(f));
      } else if (layout == UlogLayout::kIntegrated) {
        data(2, us + 5000,
             Floats(w, 0.01) + Floats(f, 0.01) +
                 Pack<uint16_t, uint16_t>(10000, 10000));
      } else if (k % kFifoSamples == kFifoSamples - 1) {
        for (const auto sensor :
             {&ImuSample::gyro_rad_s, &ImuSample::accel_m_s2}) {
          std::string body = Pack(10000.0F, 1.0F / 1024);
          for (const auto axis : {&Vector3::x, &Vector3::y, &Vector3::z}) {
            for (size_t j = k + 1 - kFifoSamples; j <= k; ++j) {
              body += Pack<int16_t>(imus[i][j].*sensor.*axis * 1024);
            }
          }
          data(sensor == &ImuSample::gyro_rad_s ? 0 : 1, us,
               body + Pack<uint8_t>(kFifoSamples));
        }
      }
    }
  }
  return file;
}

ScratchFolder::ScratchFolder()
    : path_(std::filesystem::temp_directory_path() / "rigcal-test-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) std::abort();
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

std::string ScratchFolder::Write(const std::string& name,
                                 const std::string& bytes) const {
  const std::filesystem::path path = path_ + "/" + name;
  std::filesystem::create_directories(path.parent_path());
  // Overwriting in place would make the file system flush.
  std::filesystem::remove(path);
  std::ofstream(path, std::ios::binary) << bytes;
  return path;
}

std::string Contents(const std::string& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

}  // namespace rigcal::formats
