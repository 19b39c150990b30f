#ifndef RIGCAL_CLIENT_FORMATS_IO_BYTE_STREAM_H_
#define RIGCAL_CLIENT_FORMATS_IO_BYTE_STREAM_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/strings/string_view.h"
#include "rigcal/client/formats/io/file.h"

namespace rigcal::formats {

enum class Compression { kNone, kBz2, kLz4, kZstd };

// By the name that bags use for it.
std::optional<Compression> CompressionNamed(absl::string_view name);

class Decoder;

// A stretch of a file, unpacked as it is read, so that no size which the file
// claims is ever allocated. It ends early where the file does, or is damaged.
class ByteStream {
 public:
  ByteStream(const File& file, uint64_t offset, uint64_t length,
             Compression compression = Compression::kNone);
  explicit ByteStream(const File& file) : ByteStream(file, 0, file.size()) {}
  ~ByteStream();

  // The most that one call can give.
  static constexpr size_t kMostBytes = 128 << 10;
  // The next `count` bytes, or fewer at the end; valid until the next call.
  absl::string_view Peek(size_t count);
  // Nothing if fewer are left.
  std::optional<absl::string_view> Read(uint64_t count);
  bool Skip(uint64_t count);
  bool AtEnd() { return Peek(1).empty(); }

  // In the file, of the next byte. Only without compression.
  uint64_t offset() const { return offset_ - (size_ - next_); }

  // From the first call on, sums up the CRC-32 of all that is unpacked.
  void KeepChecksum() { checksum_ = 0; }
  std::optional<uint32_t> checksum() const { return checksum_; }
  // The decompressor has found an error.
  bool damaged() const { return damaged_; }

 private:
  size_t ReadFile(char* bytes, size_t count);
  size_t Unpack(char* bytes, size_t count);

  const File& file_;
  uint64_t offset_;
  uint64_t left_;
  std::unique_ptr<Decoder> decoder_;
  std::unique_ptr<char[]> packed_;
  absl::string_view unread_packed_;
  std::unique_ptr<char[]> buffer_;
  size_t next_ = 0;
  size_t size_ = 0;
  std::optional<uint32_t> checksum_;
  bool damaged_ = false;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_IO_BYTE_STREAM_H_
