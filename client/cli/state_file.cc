#include "rigcal/client/cli/state_file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"

namespace rigcal::cli {
namespace {

namespace fs = std::filesystem;

// Far more than 32 fast IMUs need. It keeps a recording that was given by
// mistake out of memory.
constexpr off_t kMaxStateBytes = 1 << 30;
// As many as the kernel follows.
constexpr int kMaxLinks = 40;

// Beside the file, which cannot carry the lock itself as it is replaced.
std::string LockPath(const std::string& path) { return path + ".lock"; }

absl::Status Cannot(const char* verb, const std::string& path) {
  const int error = errno;
  return absl::FailedPreconditionError(
      absl::StrCat("cannot ", verb, " ", path, ": ", std::strerror(error)));
}

absl::Status NotAState(const std::string& path) {
  return absl::FailedPreconditionError(
      path + " is not a file that `rigcal calibrate --state` has saved");
}

// Also a link to a file that has yet to be made.
std::string FollowLinks(fs::path path) {
  std::error_code error;
  for (int i = 0; i < kMaxLinks; ++i) {
    const fs::path target = fs::read_symlink(path, error);
    if (error) break;
    path = path.parent_path() / target;
  }
  return path;
}

bool IsStillAt(int descriptor, const std::string& path) {
  struct stat held = {}, named = {};
  return fstat(descriptor, &held) == 0 && stat(path.c_str(), &named) == 0 &&
         held.st_dev == named.st_dev && held.st_ino == named.st_ino;
}

bool WriteAll(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(descriptor, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) return false;
    if (written > 0) bytes.remove_prefix(written);
  }
  return true;
}

// Makes `draft` durable, with the owner and permissions of `path`.
absl::Status WriteDraft(const std::string& draft, const std::string& path,
                        std::string_view bytes) {
  // A run that was killed may have left one.
  unlink(draft.c_str());
  const int descriptor =
      open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  if (descriptor < 0) return Cannot("write", draft);
  if (struct stat old = {}; stat(path.c_str(), &old) == 0) {
    // Not every user or file system can do these.
    std::ignore = fchown(descriptor, old.st_uid, old.st_gid);
    fchmod(descriptor, old.st_mode & ACCESSPERMS);
  }
  absl::Status status;
  if (!WriteAll(descriptor, bytes) || fsync(descriptor) != 0)
    status = Cannot("write", path);
  if (close(descriptor) != 0) status.Update(Cannot("write", path));
  return status;
}

absl::Status SyncFolderOf(const std::string& path) {
  const std::string folder = fs::path(path).parent_path() / ".";
  const int descriptor =
      open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  absl::Status status;
  // EINVAL: this file system has nothing to sync.
  if (descriptor < 0 || (fsync(descriptor) != 0 && errno != EINVAL))
    status = Cannot("sync the folder of the newly saved", path);
  if (descriptor >= 0) close(descriptor);
  return status;
}

}  // namespace

absl::StatusOr<Calibrator> ReadStateFile(const std::string& path) {
  struct stat facts = {};
  if (stat(path.c_str(), &facts) != 0) {
    if (errno != ENOENT) return Cannot("read", path);
    return absl::NotFoundError(path + " does not exist");
  }
  if (!S_ISREG(facts.st_mode) || facts.st_size > kMaxStateBytes)
    return NotAState(path);
  // Its size is taken from the open file, as a run may have replaced it since.
  std::ifstream file(path, std::ios::binary | std::ios::ate);
  if (!file) return Cannot("read", path);
  std::string bytes(std::max<std::streamoff>(file.tellg(), 0), '\0');
  if (!file.seekg(0).read(bytes.data(), std::ssize(bytes)))
    return Cannot("read", path);
  absl::StatusOr<Calibrator> calibrator = Calibrator::Restore(bytes);
  if (calibrator.ok()) return calibrator;
  return absl::FailedPreconditionError(absl::StrCat(
      path, ": ", calibrator.status().message(),
      absl::IsDataLoss(calibrator.status())
          ? ". Restore a backup, or give --state a new file to start afresh"
          : ""));
}

absl::StatusOr<std::unique_ptr<StateFileWriter>> StateFileWriter::Lock(
    const std::string& path) {
  std::string target = FollowLinks(path);
  if (struct stat facts = {}; stat(target.c_str(), &facts) == 0) {
    if (!S_ISREG(facts.st_mode)) return NotAState(path);
    if (access(target.c_str(), W_OK) != 0) return Cannot("write", path);
  }
  const std::string lock_path = LockPath(target);
  for (;;) {
    const int lock =
        open(lock_path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    if (lock < 0) return Cannot("write", lock_path);
    if (flock(lock, LOCK_EX | LOCK_NB) != 0) {
      absl::Status refusal =
          errno == EWOULDBLOCK
              ? absl::FailedPreconditionError(
                    path + " is in use by another run: wait for that to end")
              : Cannot("lock", lock_path);
      close(lock);
      return refusal;
    }
    if (IsStillAt(lock, lock_path)) {
      return std::unique_ptr<StateFileWriter>(
          new StateFileWriter(std::move(target), lock));
    }
    // The run before has just ended, and taken its lock file away.
    close(lock);
  }
}

StateFileWriter::StateFileWriter(std::string path, int lock)
    : path_(std::move(path)), lock_(lock) {}

StateFileWriter::~StateFileWriter() {
  unlink(LockPath(path_).c_str());
  close(lock_);
}

absl::Status StateFileWriter::Write(const Calibrator& calibrator) const {
  const std::string draft = path_ + ".saving";
  absl::Status status = WriteDraft(draft, path_, calibrator.Save());
  if (status.ok() && rename(draft.c_str(), path_.c_str()) != 0)
    status = Cannot("replace", path_);
  if (status.ok()) return SyncFolderOf(path_);
  unlink(draft.c_str());
  return status;
}

}  // namespace rigcal::cli
