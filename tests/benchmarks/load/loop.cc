#include "rigcal/tests/benchmarks/load/loop.h"

#include <sys/epoll.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <thread>

namespace rigcal::load {
namespace {

// Waking for each message would cost more than handling it. A batch leaves, and
// an estimate is seen, up to a tick late, and both count towards the latency.
constexpr std::chrono::milliseconds kTick{1};
constexpr int kSocketsPerStep = 1024;

}  // namespace

void Fail(const std::string& cause) {
  std::fprintf(stderr, "rigcal-load: %s\n", cause.c_str());
  std::_Exit(1);
}

Loop::Loop() : epoll_(epoll_create1(EPOLL_CLOEXEC)) {
  if (epoll_ < 0) Fail("cannot create an epoll instance");
}

Loop::~Loop() { close(epoll_); }

void Loop::At(Clock::time_point time, Callback* callback) {
  timers_.emplace(time, callback);
}

void Loop::Follow(int socket, bool writing, Callback* callback) {
  epoll_event wanted = {.events = writing ? EPOLLIN | EPOLLOUT : EPOLLIN,
                        .data = {.ptr = callback}};
  if (epoll_ctl(epoll_, EPOLL_CTL_MOD, socket, &wanted) != 0 &&
      epoll_ctl(epoll_, EPOLL_CTL_ADD, socket, &wanted) != 0) {
    Fail("epoll takes no more sockets");
  }
}

void Loop::Step() {
  std::this_thread::sleep_until(tick_);
  const Clock::time_point now = Clock::now();
  tick_ = now + kTick;
  std::array<epoll_event, kSocketsPerStep> ready;
  const int count = epoll_wait(epoll_, ready.data(), kSocketsPerStep, 0);
  for (int i = 0; i < count; ++i) {
    (*static_cast<Callback*>(ready[i].data.ptr))();
  }
  while (!timers_.empty() && timers_.top().first <= now) {
    Callback* callback = timers_.top().second;
    timers_.pop();
    (*callback)();
  }
}

}  // namespace rigcal::load
