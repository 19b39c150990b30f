#ifndef RIGCAL_CLIENT_FORMATS_IO_FILE_H_
#define RIGCAL_CLIENT_FORMATS_IO_FILE_H_

#include <cstdint>
#include <memory>
#include <span>
#include <string>

#include "absl/status/statusor.h"

namespace rigcal::formats {

// An open file or pipe, which several readers may share.
class File {
 public:
  // "-" is standard input.
  static absl::StatusOr<std::shared_ptr<File>> Open(const std::string& path);
  // An empty file without a name, gone once it is closed.
  static absl::StatusOr<std::shared_ptr<File>> Temporary();

  File(int descriptor, std::string name);
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File();

  // For messages.
  const std::string& name() const { return name_; }
  bool is_pipe() const { return is_pipe_; }
  // When it was opened.
  uint64_t size() const { return size_; }

  // Returns the number of bytes read, 0 at the end. A pipe ignores `offset`,
  // and gives what has arrived.
  absl::StatusOr<size_t> Read(uint64_t offset, std::span<char> bytes) const;
  absl::Status Write(uint64_t offset, std::span<const char> bytes);

 private:
  int descriptor_;
  std::string name_;
  bool is_pipe_ = true;
  uint64_t size_ = 0;
};

// "PATH: what errno says".
absl::Status SystemError(const std::string& path);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_IO_FILE_H_
