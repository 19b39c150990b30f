#include "rigcal/server/rigs/allowance.h"

#include <algorithm>

namespace rigcal::server {
namespace {

constexpr int64_t kShare = 9;
// What is there already may grow a little when nothing new is let in.
constexpr int64_t kGrowthShare = 19;
constexpr int64_t kGrowthRoomDivisor = 32;

}  // namespace

Allowance::Verdict Allowance::Lease::Resize(int64_t amount) {
  Verdict verdict = Verdict::kGranted;
  if (amount < amount_) {
    allowance_.Give(token_, amount_ - amount);
  } else if (amount > amount_) {
    const bool is_new = amount > 2 * amount_;
    const int64_t room = is_new ? allowance_.capacity_ / kGrowthRoomDivisor : 0;
    verdict =
        allowance_.Take(token_, amount - amount_, std::max(room, amount / 4),
                        is_new ? kShare : kGrowthShare);
  }
  if (verdict == Verdict::kGranted) amount_ = amount;
  return verdict;
}

Allowance::Verdict Allowance::TakeOne(const std::string& token) {
  return Take(token, 1, 0, kShare);
}

Allowance::Verdict Allowance::Take(const std::string& token, int64_t amount,
                                   int64_t leave, int64_t share) {
  const std::lock_guard lock(mutex_);
  const int64_t left = capacity_ - taken_ - amount;
  if (left < leave) return Verdict::kFull;
  if (!token.empty()) {
    int64_t& held = held_[token];
    // A token that holds nothing may take the last.
    if (held > 0 && (held + amount + share - 1) / share > left) {
      return Verdict::kOverShare;
    }
    held += amount;
  }
  taken_ += amount;
  return Verdict::kGranted;
}

void Allowance::Give(const std::string& token, int64_t amount) {
  const std::lock_guard lock(mutex_);
  taken_ -= amount;
  if (!token.empty() && (held_[token] -= amount) == 0) held_.erase(token);
}

int64_t Allowance::taken() const {
  const std::lock_guard lock(mutex_);
  return taken_;
}

}  // namespace rigcal::server
