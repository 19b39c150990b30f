#include "rigcal/client/formats/io/byte_stream.h"

#include <bzlib.h>
#include <lz4frame.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <cstring>

namespace rigcal::formats {

class Decoder {
 public:
  enum class Result { kGoesOn, kEnded, kDamaged };
  virtual ~Decoder() = default;
  // Takes what it can off `in`, and sets `size` from the room at `out` to the
  // number of bytes put there.
  virtual Result Step(absl::string_view& in, char* out, size_t& size) = 0;
};

namespace {

// Little enough that a record's header does not drag a skipped image in.
constexpr size_t kReadBytes = 16 << 10;

class Bz2Decoder final : public Decoder {
 public:
  Bz2Decoder() { BZ2_bzDecompressInit(&stream_, 0, 0); }
  ~Bz2Decoder() override { BZ2_bzDecompressEnd(&stream_); }
  Result Step(absl::string_view& in, char* out, size_t& size) override {
    stream_.next_in = const_cast<char*>(in.data());
    stream_.avail_in = in.size();
    stream_.next_out = out;
    stream_.avail_out = size;
    const int code = BZ2_bzDecompress(&stream_);
    in.remove_prefix(in.size() - stream_.avail_in);
    size -= stream_.avail_out;
    if (code == BZ_OK) return Result::kGoesOn;
    return code == BZ_STREAM_END ? Result::kEnded : Result::kDamaged;
  }

 private:
  bz_stream stream_ = {};
};

class Lz4Decoder final : public Decoder {
 public:
  Lz4Decoder() { LZ4F_createDecompressionContext(&context_, LZ4F_VERSION); }
  ~Lz4Decoder() override { LZ4F_freeDecompressionContext(context_); }
  Result Step(absl::string_view& in, char* out, size_t& size) override {
    size_t taken = in.size();
    const size_t code =
        LZ4F_decompress(context_, out, &size, in.data(), &taken, nullptr);
    in.remove_prefix(taken);
    return LZ4F_isError(code) != 0 ? Result::kDamaged : Result::kGoesOn;
  }

 private:
  LZ4F_dctx* context_ = nullptr;
};

class ZstdDecoder final : public Decoder {
 public:
  ~ZstdDecoder() override { ZSTD_freeDCtx(context_); }
  Result Step(absl::string_view& in, char* out, size_t& size) override {
    ZSTD_inBuffer from = {in.data(), in.size(), 0};
    ZSTD_outBuffer to = {out, size, 0};
    const size_t code = ZSTD_decompressStream(context_, &to, &from);
    in.remove_prefix(from.pos);
    size = to.pos;
    return ZSTD_isError(code) != 0 ? Result::kDamaged : Result::kGoesOn;
  }

 private:
  ZSTD_DCtx* context_ = ZSTD_createDCtx();
};

std::unique_ptr<Decoder> MakeDecoder(Compression compression) {
  switch (compression) {
    case Compression::kBz2:
      return std::make_unique<Bz2Decoder>();
    case Compression::kLz4:
      return std::make_unique<Lz4Decoder>();
    case Compression::kZstd:
      return std::make_unique<ZstdDecoder>();
    case Compression::kNone:
      break;
  }
  return nullptr;
}

}  // namespace

std::optional<Compression> CompressionNamed(absl::string_view name) {
  if (name.empty() || name == "none") return Compression::kNone;
  if (name == "bz2") return Compression::kBz2;
  if (name == "lz4") return Compression::kLz4;
  if (name == "zstd") return Compression::kZstd;
  return std::nullopt;
}

ByteStream::ByteStream(const File& file, uint64_t offset, uint64_t length,
                       Compression compression)
    : file_(file),
      offset_(offset),
      left_(std::min(length, file.size() - std::min(offset, file.size()))),
      decoder_(MakeDecoder(compression)),
      packed_(decoder_ ? new char[kReadBytes] : nullptr),
      buffer_(new char[kMostBytes + kReadBytes]) {}

ByteStream::~ByteStream() = default;

absl::string_view ByteStream::Peek(size_t count) {
  count = std::min(count, kMostBytes);
  while (size_ - next_ < count) {
    std::memmove(&buffer_[0], &buffer_[next_], size_ - next_);
    size_ -= next_;
    next_ = 0;
    char* const room = &buffer_[size_];
    const size_t added =
        packed_ ? Unpack(room, kReadBytes) : ReadFile(room, kReadBytes);
    if (added == 0) break;
    if (checksum_)
      checksum_ = crc32(*checksum_, reinterpret_cast<Bytef*>(room), added);
    size_ += added;
  }
  return {&buffer_[next_], std::min(count, size_ - next_)};
}

std::optional<absl::string_view> ByteStream::Read(uint64_t count) {
  const absl::string_view bytes = Peek(count);
  if (bytes.size() < count) return std::nullopt;
  next_ += count;
  return bytes;
}

bool ByteStream::Skip(uint64_t count) {
  for (;;) {
    const size_t buffered = std::min<uint64_t>(count, size_ - next_);
    next_ += buffered;
    count -= buffered;
    if (!packed_ && !checksum_) {
      const uint64_t passed = std::min(count, left_);
      offset_ += passed;
      left_ -= passed;
      count -= passed;
    }
    if (count == 0) return true;
    if (AtEnd()) return false;
  }
}

size_t ByteStream::ReadFile(char* bytes, size_t count) {
  // The readers say where a file stops making sense, whatever the cause.
  count = file_.Read(offset_, {bytes, std::min<uint64_t>(count, left_)})
              .value_or(0);
  offset_ += count;
  left_ -= count;
  return count;
}

size_t ByteStream::Unpack(char* bytes, size_t count) {
  while (decoder_ != nullptr) {
    if (unread_packed_.empty()) {
      unread_packed_ = {&packed_[0], ReadFile(&packed_[0], kReadBytes)};
    }
    const size_t unread = unread_packed_.size();
    size_t size = count;
    const Decoder::Result result = decoder_->Step(unread_packed_, bytes, size);
    damaged_ = result == Decoder::Result::kDamaged;
    if (result != Decoder::Result::kGoesOn) decoder_.reset();
    if (size > 0 && !damaged_) return size;
    if (unread_packed_.size() == unread) break;
  }
  return 0;
}

}  // namespace rigcal::formats
