#include "rigcal/server/rigs/roster.h"

#include "absl/strings/str_cat.h"
#include "rigcal/server/rigs/session.h"

namespace rigcal::server {

absl::Status Roster::Add(const std::string& rig_id,
                         std::shared_ptr<Session> session) {
  const std::lock_guard lock(mutex_);
  if (!closed_.ok()) return closed_;
  const Allowance::Verdict verdict = slots_.TakeOne(session->caller().grant.id);
  if (verdict != Allowance::Verdict::kGranted) {
    return absl::ResourceExhaustedError(
        absl::StrCat(verdict == Allowance::Verdict::kFull
                         ? "this server has its limit of "
                         : "this token has its share of the server's ",
                     slots_.capacity(), " ", kind_,
                     ": try later, add a replica, or raise --max-", kind_));
  }
  sessions_[rig_id].insert(std::move(session));
  ++size_;
  return absl::OkStatus();
}

void Roster::Erase(const std::string& rig_id,
                   const std::shared_ptr<Session>& session) {
  auto& filed = sessions_[rig_id];
  filed.erase(session);
  if (filed.empty()) sessions_.erase(rig_id);
}

void Roster::Refile(const std::string& from, const std::string& to,
                    const std::shared_ptr<Session>& session) {
  const std::lock_guard lock(mutex_);
  Erase(from, session);
  sessions_[to].insert(session);
}

void Roster::Remove(const std::string& rig_id,
                    const std::shared_ptr<Session>& session) {
  const std::lock_guard lock(mutex_);
  Erase(rig_id, session);
  slots_.Give(session->caller().grant.id, 1);
  if (--size_ == 0) emptied_.notify_all();
}

void Roster::ForRig(const std::string& rig_id, const Visitor& visit) {
  const std::lock_guard lock(mutex_);
  const auto filed = sessions_.find(rig_id);
  if (filed == sessions_.end()) return;
  for (const auto& session : filed->second) visit(*session);
}

void Roster::ForAll(const Visitor& visit) {
  const std::lock_guard lock(mutex_);
  for (const auto& [rig_id, filed] : sessions_) {
    for (const auto& session : filed) visit(*session);
  }
}

bool Roster::Has(const std::string& rig_id) const {
  const std::lock_guard lock(mutex_);
  return sessions_.contains(rig_id);
}

void Roster::Close(const absl::Status& status) {
  {
    const std::lock_guard lock(mutex_);
    closed_ = status;
  }
  ForAll([&](Session& session) { session.End(status); });
}

void Roster::AwaitEmpty(std::chrono::milliseconds timeout) {
  std::unique_lock lock(mutex_);
  emptied_.wait_for(lock, timeout, [this] { return size_ == 0; });
}

int Roster::size() const {
  const std::lock_guard lock(mutex_);
  return size_;
}

}  // namespace rigcal::server
