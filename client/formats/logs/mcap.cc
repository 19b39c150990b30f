// An MCAP file is a run of records, each an opcode, a length and a body. Chunks
// hold further records. The summary after the data is not needed.
#include <map>

#include "rigcal/client/formats/io/byte_stream.h"
#include "rigcal/client/formats/io/bytes.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/logs/ros_imus.h"

namespace rigcal::formats {
namespace {

constexpr size_t kMagicBytes = 8;
constexpr size_t kRecordHeaderBytes = 9;
// Enough for the fields before a chunk's records, and for any name.
constexpr uint64_t kLeadingBytes = 4096;
constexpr uint8_t kFooterOp = 0x02;
constexpr uint8_t kSchemaOp = 0x03;
constexpr uint8_t kChannelOp = 0x04;
constexpr uint8_t kMessageOp = 0x05;
constexpr uint8_t kChunkOp = 0x06;
constexpr uint8_t kDataEndOp = 0x0F;

struct Record {
  uint8_t op = 0;
  uint64_t length = 0;
};

bool ReadHeader(ByteStream& stream, Record& record) {
  Bytes header(stream.Read(kRecordHeaderBytes).value_or(""));
  record = {header.Get<uint8_t>(), header.Get<uint64_t>()};
  return record.op != 0;
}

class McapScanner {
 public:
  McapScanner(const File& file, Scan& scan)
      : file_(file), scan_(scan), imus_(file, scan) {}

  absl::Status Run() {
    ByteStream stream(file_);
    stream.Skip(kMagicBytes);
    for (Record record; record.op != kDataEndOp && record.op != kFooterOp;) {
      const uint64_t offset = stream.offset();
      scan_.ReportProgress(file_, offset);
      const bool found = ReadHeader(stream, record);
      if (found && record.op == kChunkOp)
        RIGCAL_FORMATS_TRY(ReadChunk(stream, record));
      if (!found || !ReadBody(stream, record)) {
        scan_.ReportCut(file_, offset);
        break;
      }
      imus_.Commit();
    }
    imus_.Finish();
    return absl::OkStatus();
  }

 private:
  absl::Status ReadChunk(ByteStream& outer, const Record& chunk) {
    const absl::string_view leading =
        outer.Peek(std::min(chunk.length, kLeadingBytes));
    Bytes fields(leading);
    fields.Take(3 * sizeof(uint64_t));  // Its span of time, and unpacked size.
    const auto checksum = fields.Get<uint32_t>();
    const absl::string_view name = fields.GetString();
    const auto length = fields.Get<uint64_t>();
    if (!fields.ok()) return absl::OkStatus();
    const std::optional<Compression> compression = CompressionNamed(name);
    if (!compression) {
      return BadInput(file_.name(), " is compressed with ", Quoted(name),
                      ", expected zstd, lz4 or none");
    }
    const size_t used = leading.size() - fields.rest().size();
    ByteStream stream(file_, outer.offset() + used,
                      std::min(length, chunk.length - used), *compression);
    if (checksum != 0) stream.KeepChecksum();
    bool whole = true;
    for (Record record; whole && !stream.AtEnd();) {
      whole = ReadHeader(stream, record) && ReadBody(stream, record);
    }
    const bool cut = chunk.length > file_.size() - outer.offset();
    if (!cut && (!whole || stream.damaged() ||
                 stream.checksum().value_or(0) != checksum)) {
      imus_.Discard();
    }
    return absl::OkStatus();
  }

  bool ReadBody(ByteStream& stream, const Record& record) {
    Bytes fields(stream.Peek(std::min(record.length, kLeadingBytes)));
    const auto id = fields.Get<uint16_t>();
    if (record.op == kSchemaOp) {
      schemas_[id] = RosTypeNamed(fields.GetString());
    } else if (record.op == kChannelOp) {
      const RosType type = schemas_[fields.Get<uint16_t>()];
      const std::string topic(fields.GetString());
      imus_.AddTopic(id, topic, type, fields.GetString());
    } else if (record.op == kMessageOp && imus_.Wants(id)) {
      Bytes message(stream.Read(record.length).value_or(""));
      message.Take(sizeof id + sizeof(uint32_t));  // And the sequence number.
      const auto received_ns = message.Get<int64_t>();
      message.Take(sizeof(uint64_t));  // When it was published.
      if (message.ok()) imus_.AddMessage(id, message.rest(), received_ns);
      return message.ok();
    }
    return stream.Skip(record.length);
  }

  const File& file_;
  Scan& scan_;
  RosImus imus_;
  std::map<uint16_t, RosType> schemas_;
};

}  // namespace

absl::Status ScanMcap(const File& file, Scan& scan) {
  return McapScanner(file, scan).Run();
}

}  // namespace rigcal::formats
