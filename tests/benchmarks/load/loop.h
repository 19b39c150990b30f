// The load generator's one thread: timers, and sockets that are ready.
#ifndef RIGCAL_TESTS_BENCHMARKS_LOAD_LOOP_H_
#define RIGCAL_TESTS_BENCHMARKS_LOAD_LOOP_H_

#include <chrono>
#include <functional>
#include <queue>
#include <string>
#include <utility>
#include <vector>

namespace rigcal::load {

using Clock = std::chrono::steady_clock;
using Callback = std::function<void()>;

// Prints the cause and ends the process with status 1.
[[noreturn]] void Fail(const std::string& cause);

// Callbacks must outlive the loop's last step.
class Loop {
 public:
  Loop();
  ~Loop();
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;

  void At(Clock::time_point time, Callback* callback);
  // Calls back while `socket` can be read or, if `writing`, written. A later
  // call replaces an earlier one, and closing the socket ends it.
  void Follow(int socket, bool writing, Callback* callback);

  // Waits for the next tick, and runs all that is due or ready.
  void Step();

 private:
  using Timer = std::pair<Clock::time_point, Callback*>;

  const int epoll_;
  std::priority_queue<Timer, std::vector<Timer>, std::greater<>> timers_;
  Clock::time_point tick_;
};

}  // namespace rigcal::load

#endif  // RIGCAL_TESTS_BENCHMARKS_LOAD_LOOP_H_
