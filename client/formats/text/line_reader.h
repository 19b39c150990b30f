#ifndef RIGCAL_CLIENT_FORMATS_TEXT_LINE_READER_H_
#define RIGCAL_CLIENT_FORMATS_TEXT_LINE_READER_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "rigcal/client/formats/io/file.h"

namespace rigcal::formats {

inline bool IsLineEnding(char c) { return c == '\n' || c == '\r'; }

// The lines of a text file, with any line ending. UTF-16 and UTF-32 come out as
// UTF-8, and other bytes as they are. A copy reads on independently, unless the
// file is a pipe.
class LineReader {
 public:
  explicit LineReader(std::shared_ptr<const File> file);

  // Sets `line`, without its ending, until the next call. False at the end.
  absl::StatusOr<bool> Next(absl::string_view& line);
  // Waits until Buffered() holds a line, or no whole line is left.
  absl::Status Await();

  // The whole lines that can be had without waiting, with their endings.
  absl::string_view Buffered() const {
    return {buffer_.data() + next_, whole_ - next_};
  }
  // Takes the first line of Buffered(), whose ending begins at `ending`.
  void Consume(const char* ending) {
    next_ = ending - buffer_.data() + 1;
    after_return_ = *ending == '\r';
    SkipFeedAfterReturn();
    ++line_number_;
  }

  // Until Rewind(), which goes back to the start, all that is read is kept.
  void KeepAll() { keep_all_ = true; }
  void Rewind();

  const File& file() const { return *file_; }
  // Of the last line taken, from 1.
  int64_t line_number() const { return line_number_; }
  // Whether the last line taken was the file's last, and had no ending.
  bool unterminated() const { return unterminated_; }
  std::optional<double> progress() const;

 private:
  void SkipFeedAfterReturn() {
    if (!after_return_ || next_ == whole_) return;
    if (buffer_[next_] == '\n') ++next_;
    after_return_ = false;
  }
  absl::Status Fill();
  void DetectEncoding();
  void Decode();

  std::shared_ptr<const File> file_;
  uint64_t offset_ = 0;
  bool ended_ = false;

  // Bytes per code unit; 0 until the file's first bytes have told.
  size_t unit_ = 0;
  bool big_endian_ = false;
  std::string undecoded_;

  // next_ <= whole_ <= size_: taken, whole lines, the start of another.
  std::vector<char> buffer_;
  size_t next_ = 0;
  size_t whole_ = 0;
  size_t size_ = 0;
  bool after_return_ = false;
  bool keep_all_ = false;

  int64_t line_number_ = 0;
  bool unterminated_ = false;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_TEXT_LINE_READER_H_
