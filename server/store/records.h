// What goes into the store and what comes out.
#ifndef RIGCAL_SERVER_STORE_RECORDS_H_
#define RIGCAL_SERVER_STORE_RECORDS_H_

#include <compare>
#include <cstdint>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "rigcal/server/store/shared_estimate.h"
#include "rigcal/stored/notes.pb.h"
#include "rigcal/v1/estimate.pb.h"
#include "rigcal/v1/rig.pb.h"

namespace rigcal::server {

using stored::RigNotes;

// What a writer knows of a rig. Its write is refused if any of it has changed.
struct Fence {
  // Tells a rig from an earlier one of the same id that was deleted.
  int64_t key = 0;
  // Grows each time a stream claims the rig. It follows the clock, so that a
  // store that went back does not give it out again.
  int64_t epoch = 0;
  // Grows with each write to the rig's state.
  int64_t position = 0;
  bool operator==(const Fence&) const = default;
};

// Orders what readers see under one rig id.
struct Version {
  int64_t key = 0;
  int64_t revision = 0;
  // NOLINTNEXTLINE(modernize-use-nullptr): it misreads the generated code.
  auto operator<=>(const Version&) const = default;
};

struct RigHeader {
  std::string rig_id;
  Fence fence;
  // The upload that holds the rig, and the last of its batches that is stored.
  std::string upload_id;
  uint64_t last_batch = 0;
  // As UploadResponse has it.
  uint64_t lost_batches = 0;
  // Of the current estimate.
  uint64_t sequence = 0;
  // What MarkDamage() noted.
  std::string damage;
};

struct Checkpoint {
  v1::RigConfig config;
  // Calibrator::Save().
  std::string state;
};

// All that decides whether a rig takes an upload.
struct StoredConfig {
  v1::RigConfig config;
  RigNotes notes;
};

// A rig's state, or what was added to it after some position.
struct StoredRig {
  RigHeader header;
  // Absent if the reader is already past it.
  std::optional<Checkpoint> checkpoint;
  // The RigWrite::batches that follow, in order.
  std::vector<std::string> log;
  RigNotes notes;
};

// One step of a rig, stored whole or not at all.
struct RigWrite {
  std::string rig_id;
  // Once stored, the rig is at the next position.
  Fence fence;
  // Set by uploads.
  std::optional<uint64_t> last_batch;
  uint64_t sample_count = 0;
  // Added to the log, unless a checkpoint replaces the log.
  std::string batches;
  std::optional<Checkpoint> checkpoint;
  // It ends a recording, so a backup made after it must hold all of the rig.
  bool flushed = false;
  // Set if they have changed.
  std::optional<RigNotes> notes;

  std::vector<SharedEstimate> estimates;
  // The sequences of estimates, new or stored, that proved the last of a trip.
  std::vector<uint64_t> trip_ends;
  // The store fills in their ids and times.
  std::vector<v1::Event> events;
  // The rig's estimate after this step, new or not.
  SharedEstimate current;
  // Set if the accepted calibration has changed: to null if there is none now.
  std::optional<SharedEstimate> accepted;
};

// Something that became durable, through this replica or another.
struct Change {
  // Empty if changes to any rig may have been missed.
  std::string rig_id;
  bool events = false;
  // The rig was claimed or deleted.
  bool owner = false;
  // What a reader sees as the current estimate has changed...
  bool estimate = false;
  // ...and where it is at hand, to this.
  SharedEstimate current;
  Version version;
};

struct VersionedRig {
  v1::Rig rig;
  Version version;
};

// The rigs that a listing includes, as in Grant::rigs.
using RigPatterns = std::vector<std::string>;

// A page ends with the item that passes this, well inside a message's 4 MiB.
inline constexpr size_t kFullPageBytes = 1 << 20;

template <typename Item>
struct Page {
  std::vector<Item> items;
  // Whether more items may follow.
  bool more = false;
};

struct HistoryQuery {
  std::string rig_id;
  uint64_t after_sequence = 0;
  // Data times, both included.
  int64_t first_ns = std::numeric_limits<int64_t>::min();
  int64_t last_ns = std::numeric_limits<int64_t>::max();
  bool accepted_only = false;
  // 0 for all.
  uint64_t trip_number = 0;
  int limit = 0;
};

struct TripQuery {
  std::string rig_id;
  // Only trips beyond this number, in the order asked for; 0 for all.
  uint64_t cursor = 0;
  bool newest_first = false;
  int limit = 0;
};

struct EventQuery {
  // Empty for all that match `rigs`.
  std::string rig_id;
  RigPatterns rigs = {"*"};
  // Only events beyond this id, in the order asked for; 0 for all.
  uint64_t cursor = 0;
  bool newest_first = false;
  // The cursor is a watcher's, who has seen the events up to it.
  bool watching = false;
  int limit = 0;
};

struct EventPage : Page<v1::Event> {
  // Where the next query goes on: past the events that were filtered out too.
  uint64_t cursor = 0;
  // The watcher has seen events that the store has lost.
  bool went_back = false;
};

// What has gone wrong since the store was opened, as in ServiceStats.
struct StoreTroubles {
  uint64_t errors = 0;
  uint64_t damage = 0;
  uint64_t setbacks = 0;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_RECORDS_H_
