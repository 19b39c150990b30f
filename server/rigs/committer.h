#ifndef RIGCAL_SERVER_RIGS_COMMITTER_H_
#define RIGCAL_SERVER_RIGS_COMMITTER_H_

#include <deque>
#include <functional>
#include <mutex>
#include <vector>

#include "rigcal/server/rigs/meter.h"
#include "rigcal/server/rigs/thread_pool.h"
#include "rigcal/server/store/store.h"

namespace rigcal::server {

// Group commit: the writes that arrive during one transaction share the next,
// and so one wait for the disk. Each upload has at most one write here.
class Committer {
 public:
  using Done = std::function<void(const absl::Status&)>;

  Committer(Store& store, Meter& meter) : store_(store), meter_(meter) {}

  // `write` must live until `done` is called, which must not block.
  void Submit(RigWrite* write, Done done);
  void Stop();

 private:
  struct Entry {
    RigWrite* write;
    Done done;
  };
  struct Lane {
    explicit Lane(const char* name) : thread(name, 1) {}
    std::mutex mutex;
    std::deque<Entry> queue;
    bool running = false;
    Clock::time_point last_start;
    ThreadPool thread;
  };

  void Enqueue(Lane& lane, Entry entry);
  void CommitAll(Lane& lane);
  // `is_behind` says whether writes were left for the next group.
  static std::vector<Entry> TakeGroup(Lane& lane, bool& is_behind);
  void Commit(Lane& lane, std::vector<Entry> group);

  Store& store_;
  Meter& meter_;
  // Apart, so that an ordinary write waits for no checkpoint and no upkeep.
  Lane writes_{"committer"};
  Lane appends_{"appender"};
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_COMMITTER_H_
