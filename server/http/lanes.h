// The threads that answer what the HTTP port's own thread must not wait for.
#ifndef RIGCAL_SERVER_HTTP_LANES_H_
#define RIGCAL_SERVER_HTTP_LANES_H_

#include <atomic>
#include <functional>
#include <mutex>
#include <optional>

#include "rigcal/server/http/routes.h"
#include "rigcal/server/rigs/thread_pool.h"

namespace rigcal::server {

// Each kind of request has its own threads and its own bounded queue, so that
// neither viewers nor a store that hangs delay a scrape. Thread-safe.
class Lanes {
 public:
  static constexpr int kMaxRequestsPerLane = 256;
  static constexpr int kMaxRequests = 3 * kMaxRequestsPerLane;

  explicit Lanes(Routes& routes) : routes_(routes) {}

  // Returns the answer if it needs no waiting, or if there is no room to wait.
  // Else calls `on_queued` now, and `on_answer` later on another thread.
  std::optional<HttpResponse> Answer(
      HttpRequest request, const std::function<void()>& on_queued,
      std::function<void(HttpResponse)> on_answer);

  // When it returns, every request has had its answer, and none is queued
  // again.
  void Close();

 private:
  struct Lane {
    Lane(const char* name, int threads) : pool(name, threads) {}
    std::atomic<int> requests = 0;
    ThreadPool pool;
  };

  Routes& routes_;
  std::mutex mutex_;
  std::atomic<bool> is_closed_ = false;
  Lane scrapes_{"http scrapes", 2};
  Lane fleet_pages_{"http fleet", 2};
  // However many viewers there are, they use one database connection and one
  // core.
  Lane rig_pages_{"http rigs", 1};
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_LANES_H_
