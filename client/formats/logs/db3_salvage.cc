#include "rigcal/client/formats/logs/db3_salvage.h"

#include <string>

#include "rigcal/client/formats/io/byte_stream.h"
#include "rigcal/client/formats/io/bytes.h"

namespace rigcal::formats {
namespace {

constexpr size_t kPageSizeOffset = 16;
constexpr size_t kLeastPageBytes = 512;
constexpr uint8_t kTableLeaf = 0x0D;
// Serial types from here on are blobs if even, and say how long.
constexpr uint64_t kFirstBlobType = 12;

// Seven bits a byte, the highest first. No number here needs the ninth byte.
uint64_t GetVarint(Bytes& bytes) {
  uint64_t value = 0;
  for (int i = 0; i < 8; ++i) {
    const auto byte = bytes.Get<uint8_t>();
    value = value << 7 | (byte & 0x7F);
    if (byte < 0x80) break;
  }
  return value;
}

std::optional<int64_t> GetInteger(Bytes& bytes, uint64_t serial_type) {
  constexpr size_t kBytesOfType[] = {0, 1, 2, 3, 4, 6, 8};
  if (serial_type == 8 || serial_type == 9) return serial_type - 8;
  if (serial_type == 0 || serial_type >= std::size(kBytesOfType))
    return std::nullopt;
  uint64_t value = 0;
  for (const uint8_t byte : bytes.Take(kBytesOfType[serial_type]))
    value = value << 8 | byte;
  return value;
}

// A row is (id, topic_id, timestamp, data), with the id kept before the record.
void SalvageRow(Bytes cell, int64_t& last_id, RosImus& imus) {
  GetVarint(cell);  // The record's size.
  const int64_t id = GetVarint(cell);
  Bytes types(cell.Take(cell.Get<uint8_t>() - 1));
  if (GetVarint(types) != 0 || id <= last_id) return;
  const auto topic = GetInteger(cell, GetVarint(types));
  const auto received_ns = GetInteger(cell, GetVarint(types));
  const uint64_t data_type = GetVarint(types);
  if (!topic || !received_ns || !imus.Wants(*topic) ||
      data_type < kFirstBlobType || data_type % 2 != 0) {
    return;
  }
  last_id = id;
  imus.AddMessage(*topic, cell.Take((data_type - kFirstBlobType) / 2),
                  *received_ns);
}

}  // namespace

void SalvageMessages(const File& file, int64_t last_id, RosImus& imus) {
  ByteStream stream(file);
  Bytes header(stream.Peek(kLeastPageBytes), /*big_endian=*/true);
  header.Take(kPageSizeOffset);
  size_t page_bytes = header.Get<uint16_t>();
  if (page_bytes == 1) page_bytes = 1 << 16;
  if (page_bytes < kLeastPageBytes) return;
  // A table that only grows has its pages in the order of its rows.
  while (const auto page = stream.Read(page_bytes)) {
    Bytes fields(*page, /*big_endian=*/true);
    if (fields.Get<uint8_t>() != kTableLeaf) continue;
    fields.Take(2);  // The first free block.
    int cells = fields.Get<uint16_t>();
    fields.Take(3);  // Where the cells' contents begin, and the bytes wasted.
    for (; cells > 0 && fields.ok(); --cells) {
      Bytes cell(*page);
      cell.Take(fields.Get<uint16_t>());
      SalvageRow(cell, last_id, imus);
    }
  }
}

}  // namespace rigcal::formats
