#include "rigcal/client/formats/io/file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <system_error>

#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {

absl::Status SystemError(const std::string& path) {
  const int error = errno;
  return {error == EINTR    ? absl::StatusCode::kCancelled
          : error == ENOENT ? absl::StatusCode::kNotFound
                            : absl::StatusCode::kFailedPrecondition,
          Printable(path + ": " + std::generic_category().message(error))};
}

absl::StatusOr<std::shared_ptr<File>> File::Open(const std::string& path) {
  const bool standard = path == "-";
  const std::string name = standard ? "standard input" : path;
  // Not a duplicate: a signal handler ends standard input by replacing it.
  const int descriptor =
      standard ? STDIN_FILENO : open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return SystemError(name);
  return std::make_shared<File>(descriptor, name);
}

absl::StatusOr<std::shared_ptr<File>> File::Temporary() {
  const char* chosen = std::getenv("TMPDIR");
  const std::string folder = chosen == nullptr ? "/tmp" : chosen;
  std::string path = folder + "/rigcal-XXXXXX";
  int descriptor = mkostemp(path.data(), O_CLOEXEC);
  if (descriptor >= 0) {
    unlink(path.c_str());
  } else {
    // A container may have no folder to write to.
    descriptor = memfd_create("rigcal", MFD_CLOEXEC);
  }
  const std::string name =
      "a temporary file in " + folder + " (TMPDIR picks another folder)";
  if (descriptor < 0) return SystemError(name);
  return std::make_shared<File>(descriptor, name);
}

File::File(int descriptor, std::string name)
    : descriptor_(descriptor), name_(std::move(name)) {
  struct stat facts = {};
  if (fstat(descriptor_, &facts) == 0 && S_ISREG(facts.st_mode)) {
    is_pipe_ = false;
    size_ = facts.st_size;
  }
}

File::~File() {
  if (descriptor_ != STDIN_FILENO) close(descriptor_);
}

absl::StatusOr<size_t> File::Read(uint64_t offset,
                                  std::span<char> bytes) const {
  const ssize_t count =
      is_pipe_ ? read(descriptor_, bytes.data(), bytes.size())
               : pread(descriptor_, bytes.data(), bytes.size(), offset);
  if (count < 0) return SystemError(name_);
  return count;
}

absl::Status File::Write(uint64_t offset, std::span<const char> bytes) {
  while (!bytes.empty()) {
    const ssize_t count =
        pwrite(descriptor_, bytes.data(), bytes.size(), offset);
    if (count < 0) return SystemError(name_);
    bytes = bytes.subspan(count);
    offset += count;
  }
  return absl::OkStatus();
}

}  // namespace rigcal::formats
