#include "rigcal/server/http/fleet_index.h"

#include <pthread.h>

#include <algorithm>
#include <ctime>
#include <utility>

namespace rigcal::server {
namespace {

// Of one core: while someone has looked lately, while nobody has, and for
// reading all rigs, which is needed only after a start or an outage.
constexpr double kWatchedShare = 0.02;
constexpr double kUnwatchedShare = 0.004;
constexpr double kFullPassShare = 0.3;
constexpr std::chrono::seconds kLately{70};
// Unused processor time is saved up to this much: about a thousand rigs.
constexpr double kMaxCreditS = 0.15;

// Between rounds that nobody asks for, and so the most by which an alarm lags.
constexpr std::chrono::milliseconds kRoundInterval{500};
// For a round, and so the most that a store which has just frozen delays one
// reader.
constexpr std::chrono::seconds kMaxWait{1};
// After this long without an answer, the store counts as away.
constexpr std::chrono::seconds kMaxStall{5};

double ThreadProcessorS() {
  timespec used = {};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
  return static_cast<double>(used.tv_sec) +
         1e-9 * static_cast<double>(used.tv_nsec);
}

}  // namespace

FleetIndex::FleetIndex(FleetView& fleet)
    : follower_(fleet, table_),
      credit_s_(kMaxCreditS),
      thread_([this] { Run(); }) {}

FleetIndex::~FleetIndex() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  asked_.notify_one();
  thread_.join();
}

FleetSnapshot FleetIndex::Read(const Grant& grant, const RigQuery& query) {
  std::unique_lock lock(mutex_);
  last_asked_ = Clock::now();
  if (!is_behind_) {
    const uint64_t round = rounds_wanted_ = rounds_begun_ + 1;
    asked_.notify_one();
    round_ended_.wait_for(lock, kMaxWait - TimeStalled(),
                          [&] { return rounds_ended_ >= round || is_behind_; });
  }
  const double read_unix_s = read_unix_s_;
  const absl::Status status =
      TimeStalled() < kMaxStall
          ? status_
          : absl::UnavailableError("the store is slow to answer");
  lock.unlock();
  return {table_.Select(grant, query), read_unix_s, status};
}

FleetIndex::Clock::duration FleetIndex::TimeStalled() const {
  const Clock::time_point now = Clock::now();
  return now - std::min(now, step_began_.load());
}

void FleetIndex::Run() {
  pthread_setname_np(pthread_self(), "fleet index");
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    ++rounds_begun_;
    const bool is_watched = Clock::now() - last_asked_ < kLately;
    lock.unlock();
    absl::Status status = RunRound(is_watched);
    step_began_ = Clock::time_point::max();
    lock.lock();
    ++rounds_ended_;
    is_behind_ = !status.ok() || credit_s_ <= 0;
    status_ = std::move(status);
    read_unix_s_ = follower_.read_unix_s();
    round_ended_.notify_all();
    asked_.wait_for(lock, kRoundInterval, [this] {
      return stopping_ || (!is_behind_ && rounds_wanted_ > rounds_begun_);
    });
  }
}

absl::Status FleetIndex::RunRound(bool is_watched) {
  const Clock::time_point now = Clock::now();
  double share = is_watched ? kWatchedShare : kUnwatchedShare;
  if (follower_.in_full_pass()) share = kFullPassShare;
  const std::chrono::duration<double> elapsed =
      now - std::exchange(credited_, now);
  const double until_s =
      ThreadProcessorS() +
      std::min(kMaxCreditS, credit_s_ + share * elapsed.count());

  absl::Status status;
  bool has_begun_sweep = false;
  while (status.ok() && !stopping_) {
    if (has_begun_sweep && !follower_.in_sweep()) break;
    step_began_ = Clock::now();
    if (ThreadProcessorS() >= until_s) {
      status = follower_.ReadAlarms();
      // The sweep finds them too.
      if (absl::IsDataLoss(status)) status = absl::OkStatus();
      break;
    }
    has_begun_sweep |= !follower_.in_sweep();
    status = follower_.in_sweep() ? follower_.Step() : follower_.BeginSweep();
  }
  // No debt, so that however many events there are, sweeps go on.
  credit_s_ = std::max(0.0, until_s - ThreadProcessorS());
  return status;
}

}  // namespace rigcal::server
