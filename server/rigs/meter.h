// Keeps this replica's ServiceStats.
#ifndef RIGCAL_SERVER_RIGS_METER_H_
#define RIGCAL_SERVER_RIGS_METER_H_

#include <algorithm>
#include <chrono>
#include <mutex>

#include "absl/status/status.h"
#include "rigcal/server/fleet_view.h"

namespace rigcal::server {

using Clock = std::chrono::steady_clock;

inline void Observe(Clock::duration duration, Durations& durations) {
  const double seconds = std::chrono::duration<double>(duration).count();
  const auto& bounds = Durations::kUpperBoundsS;
  ++durations.counts[std::lower_bound(bounds.begin(), bounds.end(), seconds) -
                     bounds.begin()];
  durations.sum_s += seconds;
}

// Thread-safe.
class Meter {
 public:
  template <typename Function>
  void Update(const Function& update) {
    const std::lock_guard lock(mutex_);
    update(stats_);
  }

  // Takes the status that a call ended with.
  void CountRefusal(const absl::Status& status) {
    const std::lock_guard lock(mutex_);
    if (absl::IsInvalidArgument(status)) ++stats_.refused_invalid;
    if (absl::IsResourceExhausted(status)) ++stats_.refused_limit;
    if (absl::IsUnauthenticated(status) || absl::IsPermissionDenied(status)) {
      ++stats_.refused_access;
    }
  }

  ServiceStats stats() const {
    const std::lock_guard lock(mutex_);
    return stats_;
  }

 private:
  mutable std::mutex mutex_;
  ServiceStats stats_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_METER_H_
