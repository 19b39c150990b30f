#ifndef RIGCAL_SERVER_RIGS_THREAD_POOL_H_
#define RIGCAL_SERVER_RIGS_THREAD_POOL_H_

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace rigcal::server {

// Runs tasks in order of arrival. Its callers bound the queue: each stream or
// call has at most one task in it.
class ThreadPool {
 public:
  // `name` shows in top and in debuggers.
  ThreadPool(const char* name, int threads);
  ~ThreadPool() { Stop(); }

  void Post(std::function<void()> task);
  // Runs what is queued and joins the threads. Later tasks are dropped.
  void Stop();

 private:
  void Work();

  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<std::function<void()>> tasks_;
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_THREAD_POOL_H_
