#include "rigcal/server/store/replicas.h"

#include <array>
#include <random>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

using Clock = std::chrono::steady_clock;

// A notification is the sender's id, then a line for each change: a digit of
// these flags, and the rig's id, which has no line break.
constexpr int kEventsFlag = 1;
constexpr int kOwnerFlag = 2;
constexpr int kEstimateFlag = 4;
// PostgreSQL takes 8000 bytes, which leaves room for one more line.
constexpr size_t kFullPayloadBytes = 7000;

// How soon a thread stops when told to, or connects again.
constexpr std::chrono::milliseconds kPause{200};
// It also shows a listener that its database is gone.
constexpr std::chrono::seconds kLookInterval{1};

std::string RandomId() {
  std::random_device random;
  return absl::StrCat(absl::Hex(random()), absl::Hex(random()));
}

absl::Status Notify(Connection& connection, const std::string& id,
                    const std::map<std::string, int>& changes) {
  std::string payload;
  size_t left = changes.size();
  for (const auto& [rig_id, flags] : changes) {
    absl::StrAppend(&payload, payload.empty() ? id : "", "\n", flags, rig_id);
    if (--left > 0 && payload.size() < kFullPayloadBytes) continue;
    RIGCAL_RETURN_IF_ERROR(
        connection.Queue("SELECT pg_notify('rigcal', $1), "
                         "set_config('synchronous_commit', 'off', true)",
                         std::array<Parameter, 1>{payload}, nullptr));
    payload.clear();
  }
  return connection.Sync();
}

// The changes in a notification, unless `id` sent it.
std::vector<Change> Parse(const std::string& payload, const std::string& id) {
  const std::vector<std::string> lines = absl::StrSplit(payload, '\n');
  std::vector<Change> changes;
  if (lines[0] == id) return changes;
  for (const std::string& line : std::span(lines).subspan(1)) {
    if (line.size() < 2) continue;
    const int flags = line[0] - '0';
    changes.push_back({.rig_id = line.substr(1),
                       .events = (flags & kEventsFlag) != 0,
                       .owner = (flags & kOwnerFlag) != 0,
                       .estimate = (flags & kEstimateFlag) != 0});
  }
  return changes;
}

}  // namespace

Replicas::Replicas(Database& database, Setbacks& setbacks, Observer observer)
    : database_(database),
      setbacks_(setbacks),
      observer_(std::move(observer)),
      id_(RandomId()),
      teller_(std::bind_front(&Replicas::KeepTelling, this)) {}

void Replicas::Tell(std::span<const Change> changes) {
  if (changes.empty()) return;
  const std::lock_guard lock(mutex_);
  for (const Change& change : changes) {
    untold_[change.rig_id] |= (change.events ? kEventsFlag : 0) |
                              (change.owner ? kOwnerFlag : 0) |
                              (change.estimate ? kEstimateFlag : 0);
  }
  wake_.notify_one();
}

void Replicas::KeepTelling(const std::stop_token& stop) {
  absl::StatusOr<std::unique_ptr<Connection>> connection;
  std::unique_lock lock(mutex_);
  // What is left when it stops gets one attempt.
  while (wake_.wait(lock, stop, [this] { return !untold_.empty(); })) {
    const std::map<std::string, int> changes = std::exchange(untold_, {});
    lock.unlock();
    if (!connection.ok()) connection = database_.Connect();
    const absl::Status told = connection.ok()
                                  ? Notify(**connection, id_, changes)
                                  : connection.status();
    lock.lock();
    if (told.ok()) continue;
    if (stop.stop_requested()) return;
    connection = told;
    for (const auto& [rig_id, flags] : changes) untold_[rig_id] |= flags;
    wake_.wait_for(lock, stop, kPause, [] { return false; });
  }
}

void Replicas::Follow(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    // Store::Probe() reports a database that is away.
    if (const auto connection = database_.Connect(); connection.ok()) {
      Listen(**connection, stop).IgnoreError();
    }
    if (!stop.stop_requested()) std::this_thread::sleep_for(kPause);
  }
}

absl::Status Replicas::Listen(Connection& connection,
                              const std::stop_token& stop) {
  RIGCAL_RETURN_IF_ERROR(connection.Execute("LISTEN rigcal", {}).status());
  const auto last = connection.Execute("SELECT last_id FROM event_counter", {});
  RIGCAL_RETURN_IF_ERROR(last.status());
  int64_t cursor = last->empty() ? 0 : (*last)[0][0].number;
  observer_(Change());  // What happened before this moment went unheard.
  for (Clock::time_point looked = Clock::now(); !stop.stop_requested();) {
    const auto payloads = connection.AwaitNotifications(kPause);
    RIGCAL_RETURN_IF_ERROR(payloads.status());
    for (const std::string& payload : *payloads) {
      for (const Change& change : Parse(payload, id_)) observer_(change);
    }
    if (Clock::now() < looked + kLookInterval) continue;
    RIGCAL_RETURN_IF_ERROR(LookForEvents(connection, cursor));
    looked = Clock::now();
  }
  return absl::OkStatus();
}

absl::Status Replicas::LookForEvents(Connection& connection, int64_t& cursor) {
  const auto rows = connection.Execute(
      "SELECT event_id, rig_id FROM events WHERE event_id > $1 "
      "ORDER BY event_id LIMIT 10000",
      std::array<Parameter, 1>{cursor});
  RIGCAL_RETURN_IF_ERROR(rows.status());
  for (const Row& row : *rows) {
    cursor = row[0].number;
    observer_({.rig_id = row[1].bytes, .events = true, .estimate = true});
  }
  setbacks_.Saw(cursor);
  return absl::OkStatus();
}

}  // namespace rigcal::server
