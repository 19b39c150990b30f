#include "rigcal/client/formats/text/line_reader.h"

#include <algorithm>
#include <cstring>

#include "absl/strings/match.h"
#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

constexpr size_t kReadBytes = 32 << 10;
// Far beyond any table's row; it bounds the memory that a wrong file takes.
constexpr size_t kLongestLineBytes = 1 << 20;
// The longest byte-order mark.
constexpr size_t kMarkBytes = 4;

// What a power loss or DOS leaves after the text.
bool IsFiller(char c) { return c == '\0' || c == '\x1A' || c == '\xFF'; }

}  // namespace

LineReader::LineReader(std::shared_ptr<const File> file)
    : file_(std::move(file)) {}

absl::Status LineReader::Await() {
  while (next_ == whole_ && !ended_) RIGCAL_FORMATS_TRY(Fill());
  return absl::OkStatus();
}

absl::StatusOr<bool> LineReader::Next(absl::string_view& line) {
  RIGCAL_FORMATS_TRY(Await());
  const char* begin = buffer_.data() + next_;
  if (next_ < whole_) {
    const char* ending = begin;
    while (!IsLineEnding(*ending)) ++ending;
    line = absl::string_view(begin, ending - begin);
    Consume(ending);
    return true;
  }
  if (unterminated_) return false;
  line = absl::string_view(begin, size_ - next_);
  while (!line.empty() && IsFiller(line.back())) line.remove_suffix(1);
  if (line.empty()) return false;
  unterminated_ = true;
  ++line_number_;
  return true;
}

void LineReader::Rewind() {
  next_ = 0;
  line_number_ = 0;
  after_return_ = false;
  unterminated_ = false;
  keep_all_ = false;
}

std::optional<double> LineReader::progress() const {
  if (file_->is_pipe()) return std::nullopt;
  const double taken = 1.0 * offset_ - 1.0 * (whole_ - next_) * unit_;
  return std::clamp(taken / std::max<uint64_t>(file_->size(), 1), 0.0, 1.0);
}

absl::Status LineReader::Fill() {
  if (size_ - whole_ > kLongestLineBytes) {
    const char* end = buffer_.data() + size_;
    if (!std::all_of(end - kReadBytes, end, IsFiller)) {
      return BadInput(file_->name(), ":", line_number_ + 1,
                      ": the line is longer than 1 MiB, so this is not a text "
                      "file that rigcal reads");
    }
    size_ -= kReadBytes;
  }
  if (!keep_all_ && next_ > 0) {
    std::memmove(buffer_.data(), buffer_.data() + next_, size_ - next_);
    size_ -= next_;
    whole_ -= next_;
    next_ = 0;
  }
  // Decoding makes text half as long again, at most.
  if (buffer_.size() < size_ + 2 * kReadBytes) {
    buffer_.resize(size_ + 2 * kReadBytes);
  }
  const size_t before = size_;
  RIGCAL_FORMATS_LET(count,
                     file_->Read(offset_, {&buffer_[size_], kReadBytes}));
  offset_ += count;
  ended_ = count == 0;
  if (unit_ == 1) {
    size_ += count;
  } else {
    undecoded_.append(&buffer_[size_], count);
    if (unit_ == 0 && (ended_ || undecoded_.size() >= kMarkBytes)) {
      DetectEncoding();
    }
    if (unit_ > 0) Decode();
  }
  for (size_t end = size_; end > before; --end) {
    if (IsLineEnding(buffer_[end - 1])) {
      whole_ = end;
      break;
    }
  }
  SkipFeedAfterReturn();
  return absl::OkStatus();
}

void LineReader::DetectEncoding() {
  struct Encoding {
    absl::string_view mark;
    size_t unit;
    bool big_endian;
  };
  static constexpr Encoding kMarked[] = {{{"\xFF\xFE\0\0", 4}, 4, false},
                                         {{"\0\0\xFE\xFF", 4}, 4, true},
                                         {"\xFF\xFE", 2, false},
                                         {"\xFE\xFF", 2, true},
                                         {"\xEF\xBB\xBF", 1, false}};
  for (const Encoding& encoding : kMarked) {
    if (!absl::StartsWith(undecoded_, encoding.mark)) continue;
    unit_ = encoding.unit;
    big_endian_ = encoding.big_endian;
    undecoded_.erase(0, encoding.mark.size());
    return;
  }
  // Without a mark, UTF-16 shows in every other byte being zero.
  const auto zero = [&](size_t i) { return undecoded_[i] == '\0'; };
  const bool wide = undecoded_.size() >= kMarkBytes && zero(0) != zero(1) &&
                    zero(0) == zero(2) && zero(1) == zero(3);
  unit_ = wide ? 2 : 1;
  big_endian_ = wide && zero(0);
}

void LineReader::Decode() {
  const auto unit_at = [&](size_t at) {
    char32_t code = 0;
    for (size_t i = 0; i < unit_; ++i) {
      const char byte = undecoded_[at + (big_endian_ ? i : unit_ - 1 - i)];
      code = code << 8 | static_cast<unsigned char>(byte);
    }
    return code;
  };
  std::string text;
  if (unit_ == 1) text.swap(undecoded_);
  size_t at = 0;
  for (; at + unit_ <= undecoded_.size(); at += unit_) {
    char32_t code = unit_at(at);
    // A pair of surrogates.
    if (unit_ == 2 && code >> 10 == 0x36) {
      if (at + 2 * unit_ > undecoded_.size()) break;
      if (const char32_t low = unit_at(at + unit_); low >> 10 == 0x37) {
        code = 0x10000 + ((code & 0x3FF) << 10 | (low & 0x3FF));
        at += unit_;
      }
    }
    AppendUtf8(code > 0x10FFFF ? U'?' : code, text);
  }
  undecoded_.erase(0, at);
  std::copy(text.begin(), text.end(), &buffer_[size_]);
  size_ += text.size();
}

}  // namespace rigcal::formats
