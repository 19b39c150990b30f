// When a broken stream is opened again.
#ifndef RIGCAL_CLIENT_INTERNAL_RETRY_H_
#define RIGCAL_CLIENT_INTERNAL_RETRY_H_

#include <algorithm>
#include <chrono>
#include <random>

#include "absl/status/status.h"

namespace rigcal::client::internal {

// Whether a new stream may fare better. `answered` tells whether the one that
// ended got a response.
inline bool IsTransient(const absl::Status& status, bool answered) {
  switch (status.code()) {
    case absl::StatusCode::kUnavailable:
    case absl::StatusCode::kDeadlineExceeded:
    // Proxies report a broken stream as any of these.
    case absl::StatusCode::kUnknown:
    case absl::StatusCode::kInternal:
    case absl::StatusCode::kCancelled:
      return true;
    // A full server may have room later; a message over a limit stays so.
    case absl::StatusCode::kResourceExhausted:
      return !answered;
    default:
      return false;
  }
}

// Growing waits, spread out so that a fleet does not return all at once.
class Backoff {
 public:
  std::chrono::milliseconds Next() {
    const int wait_ms =
        std::uniform_int_distribution(limit_ms_ / 2, limit_ms_)(random_);
    limit_ms_ = std::min(limit_ms_ * 3 / 2, kLongestMs);
    return std::chrono::milliseconds(wait_ms);
  }
  void Reset() { limit_ms_ = kShortestMs; }

 private:
  // A restart is bridged within a fraction of a second, and a long outage
  // within a few seconds of its end.
  static constexpr int kShortestMs = 100;
  static constexpr int kLongestMs = 5000;

  int limit_ms_ = kShortestMs;
  std::minstd_rand random_{std::random_device()()};
};

}  // namespace rigcal::client::internal

#endif  // RIGCAL_CLIENT_INTERNAL_RETRY_H_
