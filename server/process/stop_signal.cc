#include "rigcal/server/process/stop_signal.h"

#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <future>
#include <thread>

#include "rigcal/server/log.h"

namespace rigcal::server {
namespace {

// A second under the 7 s that are promised, for the kernel to clear up.
constexpr std::chrono::seconds kStopTimeout{6};

struct State {
  std::atomic<bool> is_serving = false;
  std::promise<void> signal;
  std::future<void> signalled = signal.get_future();
};

// Never destroyed, since its thread outlives main().
State& GetState() {
  static auto* const kState = new State;
  return *kState;
}

void EndAfterSignal(const sigset_t& signals) {
  pthread_setname_np(pthread_self(), "signals");
  int number = 0;
  sigwait(&signals, &number);
  if (GetState().is_serving) {
    GetState().signal.set_value();
    std::this_thread::sleep_for(kStopTimeout);
    Log(LogLevel::kWarning, "stopped without waiting longer",
        {{"detail",
          "the store or a caller did not answer in time. Clients send again "
          "what was not acknowledged"}});
  } else {
    Log(LogLevel::kInfo, "stopped while starting");
  }
  _exit(0);
}

}  // namespace

void TakeStopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::thread(EndAfterSignal, signals).detach();
}

bool AwaitStopSignal(std::chrono::milliseconds timeout) {
  GetState().is_serving = true;
  return GetState().signalled.wait_for(timeout) == std::future_status::ready;
}

}  // namespace rigcal::server
