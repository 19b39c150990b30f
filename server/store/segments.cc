#include "rigcal/server/store/segments.h"

#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <filesystem>
#include <map>
#include <optional>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/seal.h"

namespace rigcal::server {

struct Segment {
  Segment(std::string file_path, int flags)
      : path(std::move(file_path)),
        descriptor(open(path.c_str(), flags | O_CLOEXEC, 0640)) {}
  Segment(const Segment&) = delete;
  ~Segment() {
    if (is_unused) unlink(path.c_str());
    if (descriptor >= 0) close(descriptor);
  }

  const std::string path;
  const int descriptor;
  bool is_unused = false;
};

namespace {

constexpr std::string_view kMagic = "rcl1";
constexpr size_t kHeadBytes = 48;
// Two seconds of a busy server, and some minutes of a quiet one.
constexpr int64_t kFullSegmentBytes = 64 << 20;
// Read at once in the search for the next head after a damaged one.
constexpr size_t kSearchBytes = 1 << 20;
// Of every system that this runs on, or a multiple.
constexpr int64_t kPageBytes = 64 << 10;

absl::Status FileError(const std::string& path) {
  return absl::UnavailableError(path + ": " +
                                std::generic_category().message(errno));
}

void Put(uint64_t number, int bytes, std::string& out) {
  for (int i = 0; i < bytes; ++i) out += static_cast<char>(number >> (8 * i));
}

int64_t Take(int bytes, std::string_view& in) {
  uint64_t number = 0;
  for (int i = bytes; i-- > 0;) {
    number = number << 8 | static_cast<unsigned char>(in[i]);
  }
  in.remove_prefix(bytes);
  return static_cast<int64_t>(number);
}

std::string Head(int64_t nonce, const Extent& extent) {
  std::string head(kMagic);
  const Fence& fence = extent.fence;
  for (const int64_t number : {nonce, fence.key, fence.epoch, fence.position}) {
    Put(number, 8, head);
  }
  Put(extent.summary_size, 4, head);
  Put(extent.body_size, 4, head);
  return head + Checksum(head);
}

std::string Encode(const Summary& summary) {
  std::string bytes;
  Put(summary.last_batch, 8, bytes);
  Put(summary.last_upload_ms, 8, bytes);
  Put(summary.sequence, 8, bytes);
  for (const std::string& estimate : summary.estimates) {
    Put(estimate.size(), 4, bytes);
    bytes += estimate;
  }
  return bytes;
}

std::optional<Extent> ParseHead(int64_t nonce, const std::string& head) {
  if (head.size() != kHeadBytes) return std::nullopt;
  std::string_view rest = head;
  rest.remove_prefix(kMagic.size() + sizeof nonce);
  Extent extent = {.fence = {Take(8, rest), Take(8, rest), Take(8, rest)}};
  extent.summary_size = Take(4, rest);
  extent.body_size = Take(4, rest);
  if (Head(nonce, extent) != head) return std::nullopt;
  return extent;
}

// Shorter at the file's end, or after an error.
std::string ReadAt(const Segment& segment, int64_t offset, size_t size) {
  std::string bytes(size, '\0');
  bytes.resize(std::max<ssize_t>(
      0, pread(segment.descriptor, bytes.data(), size, offset)));
  return bytes;
}

int64_t EndOf(const Extent& extent) {
  return extent.offset + int64_t{kHeadBytes} + extent.summary_size +
         extent.body_size;
}

void ScanFile(const std::shared_ptr<Segment>& segment, int64_t nonce,
              const std::function<void(Extent)>& found) {
  const int64_t size = lseek(segment->descriptor, 0, SEEK_END);
  for (int64_t offset = 0; offset < size;) {
    if (auto extent = ParseHead(nonce, ReadAt(*segment, offset, kHeadBytes))) {
      extent->segment = segment;
      extent->offset = offset;
      offset = EndOf(*extent);
      if (offset <= size) found(*std::move(extent));
      continue;
    }
    // Only a head of this store has its nonce, which no uploader knows.
    std::string start(kMagic);
    Put(nonce, 8, start);
    const size_t next =
        ReadAt(*segment, ++offset, kSearchBytes + start.size()).find(start);
    offset += static_cast<int64_t>(std::min(next, kSearchBytes));
  }
}

bool WriteAll(int descriptor, std::span<iovec> parts, int64_t offset) {
  while (!parts.empty()) {
    const int count = static_cast<int>(std::min<size_t>(parts.size(), IOV_MAX));
    const ssize_t written = pwritev(descriptor, parts.data(), count, offset);
    if (written < 0 && errno == EINTR) continue;
    if (written < 0) return false;
    offset += written;
    size_t left = written;
    for (; !parts.empty() && left >= parts[0].iov_len;
         parts = parts.subspan(1)) {
      left -= parts[0].iov_len;
    }
    if (left == 0) continue;
    parts[0] = {static_cast<char*>(parts[0].iov_base) + left,
                parts[0].iov_len - left};
  }
  return true;
}

std::filesystem::path FolderOf(const std::string& prefix) {
  return std::filesystem::path(prefix).parent_path();
}

}  // namespace

std::optional<Summary> ReadSummary(const Extent& extent) {
  std::string bytes =
      ReadAt(*extent.segment, extent.offset + int64_t{kHeadBytes},
             extent.summary_size);
  if (!Unseal(bytes, "").ok() || bytes.size() < 24) return std::nullopt;
  std::string_view rest = bytes;
  Summary summary;
  summary.last_batch = Take(8, rest);
  summary.last_upload_ms = Take(8, rest);
  summary.sequence = Take(8, rest);
  while (rest.size() >= 4) {
    const size_t size = Take(4, rest);
    rest.remove_prefix(
        summary.estimates.emplace_back(rest.substr(0, size)).size());
  }
  return summary;
}

std::string ReadBody(const Extent& extent) {
  return ReadAt(*extent.segment, EndOf(extent) - extent.body_size,
                extent.body_size);
}

absl::Status Segments::Scan(const std::function<void(Extent)>& found) {
  namespace fs = std::filesystem;
  const std::string stem = fs::path(prefix_).filename();
  std::map<int64_t, std::string> paths;
  std::error_code error;
  for (fs::directory_iterator entry(FolderOf(prefix_), error), end;
       !error && entry != end; entry.increment(error)) {
    const std::string name = entry->path().filename();
    if (int64_t number = 0;
        name.starts_with(stem) &&
        absl::SimpleAtoi(name.substr(stem.size()), &number)) {
      paths[number] = entry->path();
    }
  }
  if (error) {
    return absl::UnavailableError(FolderOf(prefix_).string() + ": " +
                                  error.message());
  }
  for (const auto& [number, path] : paths) {
    const auto segment = std::make_shared<Segment>(path, O_RDONLY);
    if (segment->descriptor < 0) return FileError(path);
    segments_.push_back(segment);
    last_number_ = number;
    // A server that was killed may not have waited for the disk.
    fdatasync(segment->descriptor);
    ScanFile(segment, nonce_, found);
  }
  return absl::OkStatus();
}

absl::Status Segments::Begin() {
  auto segment = std::make_shared<Segment>(
      absl::StrCat(prefix_, ++last_number_), O_RDWR | O_CREAT | O_EXCL);
  if (segment->descriptor < 0) return FileError(segment->path);
  segments_.push_back(std::move(segment));
  const Segment folder(FolderOf(prefix_), O_RDONLY | O_DIRECTORY);
  if (fsync(folder.descriptor) != 0) return FileError(folder.path);
  end_ = 0;
  return absl::OkStatus();
}

absl::StatusOr<std::vector<Extent>> Segments::Append(
    std::span<const Record> records) {
  if (end_ < 0) RIGCAL_RETURN_IF_ERROR(Begin());
  const std::shared_ptr<Segment>& segment = segments_.back();
  // After a failure, the file's end is unknown.
  const int64_t start = std::exchange(end_, -1);
  std::vector<Extent> extents;
  std::vector<std::string> small_parts;
  small_parts.reserve(2 * records.size());
  std::vector<iovec> parts;
  const auto add = [&parts](std::string_view part) {
    parts.push_back({const_cast<char*>(part.data()), part.size()});
  };
  int64_t end = start;
  for (const Record& record : records) {
    const std::string summary = Encode(record.summary);
    extents.push_back(
        {record.fence, segment, end,
         static_cast<uint32_t>(summary.size() + kChecksumBytes),
         static_cast<uint32_t>(record.body.size() + kChecksumBytes)});
    end = EndOf(extents.back());
    add(small_parts.emplace_back(absl::StrCat(Head(nonce_, extents.back()),
                                              summary, Checksum(summary))));
    add(record.body);
    add(small_parts.emplace_back(Checksum(record.body)));
  }
  if (!WriteAll(segment->descriptor, parts, start) ||
      fdatasync(segment->descriptor) != 0) {
    return FileError(segment->path);
  }
  // Few records are ever read, and they would push the database out of the
  // system's cache.
  if (const int64_t from = start / kPageBytes * kPageBytes,
      to = end / kPageBytes * kPageBytes;
      to > from) {
    posix_fadvise(segment->descriptor, from, to - from, POSIX_FADV_DONTNEED);
  }
  if (end < kFullSegmentBytes) end_ = end;
  return extents;
}

std::vector<std::shared_ptr<Segment>> Segments::TakeUnused() {
  if (!segments_.empty() && segments_.back().use_count() == 1) end_ = -1;
  std::vector<std::shared_ptr<Segment>> unused;
  for (std::shared_ptr<Segment>& segment : segments_) {
    if (segment.use_count() > 1) continue;
    segment->is_unused = true;
    unused.push_back(std::move(segment));
  }
  std::erase(segments_, nullptr);
  return unused;
}

}  // namespace rigcal::server
