// The unary calls that wait for a thread or for the store.
#ifndef RIGCAL_SERVER_RPC_CALL_QUEUE_H_
#define RIGCAL_SERVER_RPC_CALL_QUEUE_H_

#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <unordered_map>

#include "absl/status/status.h"
#include "rigcal/server/rigs/thread_pool.h"

namespace rigcal::server {

// Callers take turns: none gets all of the places or all of a pool's threads,
// and none has to wait for another's backlog. Thread-safe. Its tasks keep it
// alive, so it is made with std::make_shared.
class CallQueue : public std::enable_shared_from_this<CallQueue> {
 public:
  // RESOURCE_EXHAUSTED, and `task` is dropped, if the caller has its share.
  absl::Status Post(const std::string& caller, ThreadPool& pool,
                    std::function<void()> task);

 private:
  struct Task {
    ThreadPool* pool;
    std::function<void()> run;
  };
  struct Line {
    int in_pools = 0;
    std::deque<Task> behind;
  };

  void Start(const std::string& caller, Task task);
  void Advance(const std::string& caller);

  std::mutex mutex_;
  int calls_ = 0;
  std::unordered_map<std::string, Line> lines_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RPC_CALL_QUEUE_H_
