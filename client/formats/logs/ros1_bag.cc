// A ROS 1 bag is a run of records, each a header of name=value fields and then
// data. Chunks hold further records. The index at the end is not needed.
#include "absl/strings/strip.h"
#include "rigcal/client/formats/io/byte_stream.h"
#include "rigcal/client/formats/io/bytes.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/logs/ros_imus.h"

namespace rigcal::formats {
namespace {

constexpr absl::string_view kVersionLine = "#ROSBAG V2.0\n";
constexpr char kMessageOp = 2;
constexpr char kBagHeaderOp = 3;
constexpr char kChunkOp = 5;
constexpr char kConnectionOp = 7;

absl::string_view Field(absl::string_view fields, absl::string_view name) {
  for (Bytes bytes(fields); !bytes.rest().empty();) {
    absl::string_view field = bytes.GetString();
    if (absl::ConsumePrefix(&field, name) && absl::ConsumePrefix(&field, "=")) {
      return field;
    }
  }
  return {};
}

struct Record {
  std::string header;
  char op = 0;
  uint32_t length = 0;
};

// Leaves `stream` at the record's data.
bool ReadHeader(ByteStream& stream, Record& record) {
  const auto size = stream.Read(sizeof(uint32_t));
  const auto header = size ? stream.Read(Bytes(*size).Get<uint32_t>()) : size;
  if (!header) return false;
  record.header.assign(header->data(), header->size());
  record.op = Bytes(Field(record.header, "op")).Get<char>();
  const auto length = stream.Read(sizeof(uint32_t));
  if (!length) return false;
  record.length = Bytes(*length).Get<uint32_t>();
  return record.op >= kMessageOp && record.op <= kConnectionOp;
}

class BagScanner {
 public:
  BagScanner(const File& file, Scan& scan)
      : file_(file), scan_(scan), imus_(file, scan) {}

  absl::Status Run() {
    ByteStream stream(file_);
    if (stream.Read(kVersionLine.size()) != kVersionLine) {
      return BadInput(file_.name(),
                      " is not a bag of version 2.0; `rosbag fix` "
                      "converts older ones");
    }
    uint64_t offset = 0;
    bool whole = true;
    for (Record record; whole && !stream.AtEnd();) {
      offset = stream.offset();
      scan_.ReportProgress(file_, offset);
      whole = ReadHeader(stream, record);
      if (whole && record.op == kBagHeaderOp)
        RIGCAL_FORMATS_TRY(ReadBagHeader(record));
      if (whole && record.op == kChunkOp)
        RIGCAL_FORMATS_TRY(ReadChunk(record, stream.offset()));
      whole = whole && ReadData(stream, record);
      imus_.Commit();
    }
    if (!whole || index_offset_ == 0 || index_offset_ > file_.size()) {
      scan_.ReportCut(file_, whole ? file_.size() : offset);
    }
    imus_.Finish();
    return absl::OkStatus();
  }

 private:
  absl::Status ReadBagHeader(const Record& record) {
    index_offset_ = Bytes(Field(record.header, "index_pos")).Get<uint64_t>();
    const absl::string_view encryptor = Field(record.header, "encryptor");
    if (encryptor.empty() || encryptor == "rosbag/NoEncryptor")
      return absl::OkStatus();
    return BadInput(file_.name(), " is encrypted; run `rosbag decrypt` first");
  }

  absl::Status ReadChunk(Record& chunk, uint64_t offset) {
    const absl::string_view name = Field(chunk.header, "compression");
    const std::optional<Compression> compression = CompressionNamed(name);
    if (!compression) {
      return BadInput(file_.name(), " is compressed with ", Quoted(name),
                      ", expected bz2, lz4 or none");
    }
    // A recorder fills a chunk's length in when it closes the chunk.
    if (chunk.length == 0 && index_offset_ == 0) chunk.length = UINT32_MAX;
    ByteStream stream(file_, offset, chunk.length, *compression);
    bool whole = true;
    for (Record record; whole && !stream.AtEnd();) {
      whole = ReadHeader(stream, record) && ReadData(stream, record);
    }
    const bool cut = offset + chunk.length > file_.size();
    if (!cut && (!whole || stream.damaged())) imus_.Discard();
    return absl::OkStatus();
  }

  bool ReadData(ByteStream& stream, const Record& record) {
    const auto id = Bytes(Field(record.header, "conn")).Get<uint32_t>();
    if (record.op == kConnectionOp) {
      imus_.AddTopic(id, std::string(Field(record.header, "topic")),
                     RosTypeNamed(Field(stream.Peek(record.length), "type")),
                     "ros1");
    } else if (record.op == kMessageOp && imus_.Wants(id)) {
      const auto message = stream.Read(record.length);
      if (!message) return false;
      Bytes time(Field(record.header, "time"));
      const int64_t seconds = time.Get<uint32_t>();
      imus_.AddMessage(id, *message, seconds * kNsPerS + time.Get<uint32_t>());
      return true;
    }
    return stream.Skip(record.length);
  }

  const File& file_;
  Scan& scan_;
  RosImus imus_;
  // Zero in a bag that was never closed.
  uint64_t index_offset_ = 0;
};

}  // namespace

absl::Status ScanRos1Bag(const File& file, Scan& scan) {
  return BagScanner(file, scan).Run();
}

}  // namespace rigcal::formats
