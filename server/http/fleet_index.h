// What the fleet's page and the metrics show of the rigs, kept up to date by a
// thread of its own, so that no viewer or scraper reads the store.
#ifndef RIGCAL_SERVER_HTTP_FLEET_INDEX_H_
#define RIGCAL_SERVER_HTTP_FLEET_INDEX_H_

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <thread>

#include "absl/status/status.h"
#include "rigcal/server/http/fleet_follower.h"
#include "rigcal/server/http/rig_table.h"

namespace rigcal::server {

struct FleetSnapshot : RigSelection {
  // All that was stored before this time shows. While it is 0 the first pass
  // has not ended, and rigs are missing.
  double read_unix_s = 0;
  // If not OK, the store could not be read, and rigs are as last known.
  absl::Status status;
};

// The thread keeps to a small share of a core. Where that is enough for all
// changes, a snapshot is current. Else it is some seconds old, but for alarms.
// Thread-safe.
class FleetIndex {
 public:
  explicit FleetIndex(FleetView& fleet);
  ~FleetIndex();

  // Gives the thread a moment to catch up, unless the store is holding it up.
  FleetSnapshot Read(const Grant& grant, const RigQuery& query);

 private:
  using Clock = std::chrono::steady_clock;

  void Run();
  // Works until the table is current, the credit is spent, or a read fails.
  absl::Status RunRound(bool is_watched);
  // For how long the thread has waited for the store's present answer.
  Clock::duration TimeStalled() const;

  RigTable table_;
  std::atomic<bool> stopping_ = false;
  // The maximum while the thread rests.
  std::atomic<Clock::time_point> step_began_ = Clock::time_point::max();

  // The thread's own.
  FleetFollower follower_;
  // The processor time that it may still use, as of a moment.
  double credit_s_;
  Clock::time_point credited_ = Clock::now();

  std::mutex mutex_;
  std::condition_variable asked_;
  std::condition_variable round_ended_;
  uint64_t rounds_wanted_ = 1;
  uint64_t rounds_begun_ = 0;
  uint64_t rounds_ended_ = 0;
  Clock::time_point last_asked_ = Clock::now();
  // Another round now would not make the table current.
  bool is_behind_ = false;
  double read_unix_s_ = 0;
  absl::Status status_;

  std::thread thread_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_FLEET_INDEX_H_
