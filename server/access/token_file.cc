#include "rigcal/server/access/token_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <fstream>
#include <system_error>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/server/log.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

// A file that has not changed for this long is no longer being written.
constexpr std::chrono::seconds kStillTime{2};
// No rewrite takes this long, so a token that is missing was revoked.
constexpr std::chrono::seconds kLongestRewrite{6};
// What a caller's thread may read of a file that has just changed: 600 lines.
constexpr int64_t kTailBytes = 64 << 10;
constexpr int kMostLinesLogged = 10;

absl::Status FileError(const std::string& path) {
  return absl::FailedPreconditionError(path + ": " +
                                       std::generic_category().message(errno));
}

absl::Status BeingRead() {
  return absl::UnavailableError("the tokens file has just changed: try again");
}

bool LacksFinalNewline(int descriptor) {
  const off_t size = lseek(descriptor, 0, SEEK_END);
  char last = '\n';
  return size > 0 && pread(descriptor, &last, 1, size - 1) == 1 && last != '\n';
}

absl::StatusOr<std::string> ReadText(const std::string& path) {
  std::ifstream file(path);
  std::string text;
  for (std::string block(kTailBytes, '\0'); file;) {
    text.append(block, 0, file.read(block.data(), kTailBytes).gcount());
  }
  if (!file.eof()) return FileError(path);
  return text;
}

// Calls `take(line, number, has_newline)` for each line that says something.
template <typename Take>
void ForEachLine(std::string_view text, const Take& take) {
  for (int number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, text.find('\n'));
    const bool has_newline = line.size() < text.size();
    text.remove_prefix(line.size() + (has_newline ? 1 : 0));
    if (line.empty() || line == "\r" || line.starts_with('#')) continue;
    take(TokenLine::Parse(line), number, has_newline);
  }
}

}  // namespace

absl::Status AppendToTokenFile(const std::string& path,
                               std::span<const TokenLine> lines) {
  // It holds no secret, and the server may run as another user.
  const int descriptor =
      open(path.c_str(), O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
  if (descriptor < 0) return FileError(path);
  std::string text = LacksFinalNewline(descriptor) ? "\n" : "";
  for (const TokenLine& line : lines) absl::StrAppend(&text, line.Text(), "\n");
  errno = ENOSPC;  // A short write sets none.
  const bool written =
      write(descriptor, text.data(), text.size()) == std::ssize(text) &&
      fsync(descriptor) == 0;
  absl::Status status = written ? absl::OkStatus() : FileError(path);
  close(descriptor);
  return status;
}

absl::StatusOr<std::vector<TokenLine>> ReadTokenFile(const std::string& path) {
  const absl::StatusOr<std::string> text = ReadText(path);
  RIGCAL_RETURN_IF_ERROR(text.status());
  std::vector<TokenLine> lines;
  absl::Status status;
  ForEachLine(*text, [&](std::optional<TokenLine> line, int number, bool) {
    if (line && ValidateGrant(line->ToGrant()).ok()) {
      lines.push_back(*std::move(line));
    } else {
      status.Update(absl::FailedPreconditionError(
          absl::StrCat(path, ":", number, ": expected ", kTokenLineForm,
                       ", the name and each rig a valid id")));
    }
  });
  RIGCAL_RETURN_IF_ERROR(status);
  return lines;
}

void AwaitRewrite(const std::string& path) {
  const auto deadline = TokenFile::Clock::now() + kStillTime;
  std::error_code error;
  // A pipe can be read only once.
  while (std::filesystem::is_regular_file(path, error) &&
         TokenFile::Clock::now() < deadline) {
    const auto written = std::filesystem::last_write_time(path, error);
    if (error || std::chrono::file_clock::now() - written > kStillTime ||
        ReadText(path).value_or("\n").ends_with('\n')) {
      return;
    }
    std::this_thread::sleep_for(kStillTime / 20.0);
  }
}

TokenFile::Identity TokenFile::Identify() const {
  struct stat info = {};
  stat(path_.c_str(), &info);  // A missing file has an identity too: zeros.
  return {static_cast<int64_t>(info.st_ino), info.st_size, info.st_ctim.tv_sec,
          info.st_ctim.tv_nsec};
}

absl::Status TokenFile::Follow(Clock::time_point now) {
  const Identity identity = Identify();
  if (identity != identity_) {
    still_at_ = identity_ ? now + kStillTime : now;
  } else if (now < due_) {
    return absl::OkStatus();
  }
  due_ = Clock::time_point::max();
  absl::Status loaded = Load(identity, now);
  if (!loaded.ok()) {
    missing_since_.clear();
    const std::lock_guard lock(mutex_);
    identity_ = identity;
  }
  return loaded;
}

absl::Status TokenFile::Load(const Identity& identity, Clock::time_point now) {
  TokenMap early;
  if (const std::lock_guard lock(mutex_); !early_.empty()) early = early_;
  const absl::StatusOr<std::string> text = ReadText(path_);
  RIGCAL_RETURN_IF_ERROR(text.status());
  // If it was written meanwhile, it does not stand still. Unless that was an
  // append, a line may be spliced from two. The next call tries again.
  if (identity_ && Identify() != identity &&
      (now >= still_at_ || !ReadText(path_).value_or("").starts_with(*text))) {
    return absl::OkStatus();
  }

  TokenMap fresh;
  fresh.reserve(tokens_.size());
  std::optional<TokenHash> unfinished;
  int ignored = 0;
  ForEachLine(*text,
              [&](std::optional<TokenLine> line, int number, bool has_newline) {
                if (!has_newline && now < still_at_) {
                  if (line) unfinished = line->hash;
                  due_ = still_at_;
                } else if (line) {
                  fresh.emplace(line->hash, std::move(line->rest));
                } else if (++ignored <= kMostLinesLogged) {
                  Log(LogLevel::kError, "token ignored",
                      {{"where", absl::StrCat(path_, ":", number)},
                       {"expected", kTokenLineForm}});
                }
              });

  const size_t count = fresh.size();
  Times missing_since;
  bool has_revoked = CarryOver(tokens_, now, fresh, missing_since);
  has_revoked |= CarryOver(early, now, fresh, missing_since);
  missing_since_ = std::move(missing_since);
  {
    const std::lock_guard lock(mutex_);
    tokens_.swap(fresh);
    identity_ = identity;
    unfinished_ = unfinished;
    for (const auto& [hash, rest] : early) early_.erase(hash);
    // Find() has read a later state of the file.
    if (!early_.empty()) due_ = now;
  }
  if (has_revoked) ++generation_;
  Log(LogLevel::kInfo, "tokens loaded",
      {{"count", std::to_string(count)},
       {"leaving", std::to_string(missing_since_.size())}});
  return absl::OkStatus();
}

bool TokenFile::CarryOver(const TokenMap& known, Clock::time_point now,
                          TokenMap& fresh, Times& missing_since) {
  bool has_revoked = false;
  for (const auto& [hash, rest] : known) {
    if (const auto found = fresh.find(hash); found != fresh.end()) {
      has_revoked |= found->second != rest;
      continue;
    }
    const auto missing = missing_since_.find(hash);
    const Clock::time_point since =
        missing == missing_since_.end() ? now : missing->second;
    const Clock::time_point end = std::min(still_at_, since + kLongestRewrite);
    if (now >= end) {
      has_revoked = true;
    } else {
      fresh.emplace(hash, rest);
      missing_since.emplace(hash, since);
      due_ = std::min(due_, end);
    }
  }
  return has_revoked;
}

absl::StatusOr<TokenLine> TokenFile::Find(const TokenHash& hash) {
  std::unique_lock lock(mutex_);
  for (const TokenMap* map : {&tokens_, &early_}) {
    if (const auto found = map->find(hash); found != map->end()) {
      return TokenLine{hash, found->second};
    }
  }
  if (hash == unfinished_) return BeingRead();
  const std::optional<Identity> loaded = identity_;
  lock.unlock();
  if (Identify() == loaded) return absl::NotFoundError("");

  // It may have been made a moment ago.
  absl::StatusOr<TokenLine> line = FindInTail(hash);
  lock.lock();
  if (line.ok() && identity_ == loaded) early_.emplace(hash, line->rest);
  return line;
}

absl::StatusOr<TokenLine> TokenFile::FindInTail(const TokenHash& hash) {
  std::ifstream file(path_, std::ios::ate);
  if (!file) return absl::NotFoundError("");
  const int64_t size = std::max<int64_t>(file.tellg(), 0);
  std::string tail(std::min(size, kTailBytes), '\0');
  file.seekg(size - std::ssize(tail)).read(tail.data(), std::ssize(tail));
  const bool is_whole = size <= kTailBytes;
  if (is_whole) tail.insert(0, "\n");
  const size_t begin = tail.find("\n" + hash.Text());
  if (begin == std::string::npos) {
    return is_whole ? absl::NotFoundError("") : BeingRead();
  }
  const size_t end = tail.find('\n', begin + 1);
  if (end == std::string::npos) return BeingRead();
  auto line = TokenLine::Parse(tail.substr(begin + 1, end - begin - 1));
  if (!line) return absl::NotFoundError("");
  return *std::move(line);
}

}  // namespace rigcal::server
