// Records that are only ever added, in numbered files. A file is removed as a
// whole, once nothing refers to it.
//
// A record is a head of 48 bytes, a summary and a body. The head has, in little
// endian, the text "rcl1", the store's nonce, the rig's key, epoch and position
// (8 bytes each), the sizes of the summary and of the body (4 each), and a
// checksum. The other two parts are sealed. The summary has its three numbers
// (8 bytes each), and then each estimate after its size (4).
#ifndef RIGCAL_SERVER_STORE_SEGMENTS_H_
#define RIGCAL_SERVER_STORE_SEGMENTS_H_

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/store/records.h"

namespace rigcal::server {

struct Segment;

// Where a record is. It keeps its file.
struct Extent {
  // Of the rig once the record is applied.
  Fence fence;
  std::shared_ptr<const Segment> segment;
  int64_t offset = 0;
  uint32_t summary_size = 0;
  uint32_t body_size = 0;
};

// What a write does to its rig, apart from its batches, which are the body.
struct Summary {
  // As the rig's row has them afterwards.
  uint64_t last_batch = 0;
  int64_t last_upload_ms = 0;
  uint64_t sequence = 0;
  // As the history holds them.
  std::vector<std::string> estimates;
};

// Thread-safe. Nothing if it is damaged.
std::optional<Summary> ReadSummary(const Extent& extent);
// Thread-safe. It is still sealed.
std::string ReadBody(const Extent& extent);

// Not thread-safe.
class Segments {
 public:
  struct Record {
    Fence fence;
    Summary summary;
    std::string_view body;
  };

  // The files are `prefix` followed by a number.
  Segments(std::string prefix, int64_t nonce)
      : prefix_(std::move(prefix)), nonce_(nonce) {}

  // Comes first. Shows the records of this store in the order in which they
  // were added, passing over what is torn or damaged.
  absl::Status Scan(const std::function<void(Extent)>& found);
  // They are durable when it returns. After UNAVAILABLE any of them may be.
  absl::StatusOr<std::vector<Extent>> Append(std::span<const Record> records);
  // Hands over the files that no extent refers to. They are removed when the
  // result is destroyed, which takes a while.
  std::vector<std::shared_ptr<Segment>> TakeUnused();

 private:
  absl::Status Begin();

  const std::string prefix_;
  const int64_t nonce_;
  std::vector<std::shared_ptr<Segment>> segments_;
  int64_t last_number_ = 0;
  // Of the last file, while records may be added to it; else -1.
  int64_t end_ = -1;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_SEGMENTS_H_
