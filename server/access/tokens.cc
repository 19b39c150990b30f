#include "rigcal/server/access/tokens.h"

#include <fcntl.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <fstream>
#include <system_error>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/log.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

// Too many to guess, so a fast hash without salt is enough.
constexpr int kRandomBytes = 32;
constexpr const char* kRoleNames[] = {"upload", "read", "admin"};
constexpr std::string_view kHashPrefix = "sha256:";

const char* Name(Role role) { return kRoleNames[static_cast<int>(role)]; }

std::string Hash(std::string_view token) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(),
         reinterpret_cast<unsigned char*>(digest.data()));
  return std::string(kHashPrefix) + absl::BytesToHexString(digest);
}

absl::Status FileError(const std::string& path) {
  return absl::FailedPreconditionError(path + ": " +
                                       std::generic_category().message(errno));
}

std::optional<std::pair<std::string, Grant>> ParseLine(
    const std::string& line) {
  const std::vector<std::string> fields = absl::StrSplit(line, '\t');
  if (fields.size() < 4 || !fields[0].starts_with(kHashPrefix) ||
      fields[0].size() != kHashPrefix.size() + 2 * SHA256_DIGEST_LENGTH) {
    return std::nullopt;
  }
  const std::optional<Role> role = ParseRole(fields[1]);
  if (!role) return std::nullopt;
  return std::pair(
      fields[0],
      Grant{*role, {fields.begin() + 3, fields.end()}, fields[2], fields[0]});
}

bool LacksFinalNewline(int descriptor) {
  const off_t size = lseek(descriptor, 0, SEEK_END);
  char last = '\n';
  return size > 0 && pread(descriptor, &last, 1, size - 1) == 1 && last != '\n';
}

absl::Status AppendLine(const std::string& path, std::string line) {
  // It holds no secret, and the server may run as another user.
  const int descriptor =
      open(path.c_str(), O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
  if (descriptor < 0) return FileError(path);
  line = (LacksFinalNewline(descriptor) ? "\n" : "") + line + "\n";
  const bool written =
      write(descriptor, line.data(), line.size()) == std::ssize(line) &&
      fsync(descriptor) == 0;
  absl::Status status = written ? absl::OkStatus() : FileError(path);
  close(descriptor);
  return status;
}

}  // namespace

std::optional<Role> ParseRole(std::string_view name) {
  for (const Role role : {Role::kUpload, Role::kRead, Role::kAdmin}) {
    if (name == Name(role)) return role;
  }
  return std::nullopt;
}

absl::Status CheckRig(const Grant& grant, const std::string& rig_id) {
  if (grant.Covers(rig_id)) return absl::OkStatus();
  return absl::PermissionDeniedError("this token is not for rig \"" + rig_id +
                                     "\"");
}

absl::StatusOr<std::string> AddToken(const std::string& path,
                                     const Grant& grant) {
  if (grant.rigs.empty()) {
    return absl::InvalidArgumentError("a token needs at least one --rig");
  }
  for (const std::string& rig : grant.rigs) {
    RIGCAL_RETURN_IF_ERROR(ValidateId(rig, "--rig"));
  }
  RIGCAL_RETURN_IF_ERROR(ValidateId(grant.name, "--name"));
  std::string random(kRandomBytes, '\0');
  if (RAND_bytes(reinterpret_cast<unsigned char*>(random.data()),
                 kRandomBytes) != 1) {
    return absl::InternalError("the system has no random numbers");
  }
  std::string token = "rigcal_" + absl::BytesToHexString(random);
  RIGCAL_RETURN_IF_ERROR(AppendLine(
      path, absl::StrCat(Hash(token), "\t", Name(grant.role), "\t", grant.name,
                         "\t", absl::StrJoin(grant.rigs, "\t"))));
  return token;
}

absl::StatusOr<std::unique_ptr<Tokens>> Tokens::Open(
    const FleetOptions& options) {
  std::unique_ptr<Tokens> tokens(new Tokens(options.tokens_file));
  if (const absl::Status status = tokens->ReadIfChanged(); !status.ok()) {
    return absl::FailedPreconditionError(
        absl::StrCat("--tokens ", status.message(),
                     ". `rigcal-server token` makes the file"));
  }
  return tokens;
}

absl::Status Tokens::ReadIfChanged() {
  if (path_.empty()) return absl::OkStatus();
  const std::lock_guard lock(mutex_);
  struct stat info = {};
  stat(path_.c_str(), &info);  // A missing file has an identity too: zeros.
  const std::array<int64_t, 4> identity = {static_cast<int64_t>(info.st_ino),
                                           info.st_size, info.st_ctim.tv_sec,
                                           info.st_ctim.tv_nsec};
  if (identity == file_identity_) return absl::OkStatus();
  file_identity_ = identity;

  std::ifstream file(path_);
  std::unordered_map<std::string, Grant> grants;
  int number = 0;
  for (std::string line; std::getline(file, line);) {
    ++number;
    if (line.ends_with('\r')) line.pop_back();
    if (line.empty() || line.starts_with('#')) continue;
    if (auto entry = ParseLine(line)) {
      grants.insert(*std::move(entry));
    } else {
      Log(LogLevel::kError, "token ignored",
          {{"where", absl::StrCat(path_, ":", number)},
           {"expected", "sha256:HEX, role, name and rigs, parted by tabs"}});
    }
  }
  if (!file.eof()) return FileError(path_);
  grants_by_hash_ = std::move(grants);
  ++generation_;
  Log(LogLevel::kInfo, "tokens loaded",
      {{"count", std::to_string(grants_by_hash_.size())}});
  return absl::OkStatus();
}

void Tokens::Reload() {
  if (const absl::Status status = ReadIfChanged(); !status.ok()) {
    Log(LogLevel::kError, "tokens not reloaded",
        {{"error", absl::StrCat(status.message())}});
  }
}

std::optional<Grant> Tokens::Find(const std::string& hash) {
  const std::lock_guard lock(mutex_);
  const auto found = grants_by_hash_.find(hash);
  if (found == grants_by_hash_.end()) return std::nullopt;
  return found->second;
}

absl::StatusOr<Grant> Tokens::Authorize(std::string_view token, Role role) {
  if (path_.empty()) return Grant{Role::kAdmin, {"*"}, ""};
  if (token.empty()) {
    return absl::UnauthenticatedError(
        "this server needs a token, as \"authorization: Bearer TOKEN\"");
  }
  const std::string hash = Hash(token);
  std::optional<Grant> grant = Find(hash);
  if (!grant) {
    Reload();  // It may have been made a moment ago.
    grant = Find(hash);
  }
  if (!grant) {
    return absl::UnauthenticatedError("the token is unknown, or was revoked");
  }
  if (grant->role != role && grant->role != Role::kAdmin) {
    return absl::PermissionDeniedError(
        absl::StrCat("this needs a token with the role ", Name(role), ", not ",
                     Name(grant->role)));
  }
  return *std::move(grant);
}

}  // namespace rigcal::server
