#ifndef RIGCAL_SERVER_RIGS_ROSTER_H_
#define RIGCAL_SERVER_RIGS_ROSTER_H_

#include <chrono>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <unordered_map>
#include <unordered_set>

#include "absl/status/status.h"
#include "rigcal/server/rigs/allowance.h"

namespace rigcal::server {

class Session;

// The live sessions of one kind, each filed under a rig's id or under "".
// Thread-safe.
class Roster {
 public:
  using Visitor = std::function<void(Session&)>;

  // `kind` is "uploads" or "watchers", as in the flag that sets `limit`.
  Roster(std::string kind, int limit) : kind_(std::move(kind)), slots_(limit) {}

  // RESOURCE_EXHAUSTED at the limit or the token's share of it, and UNAVAILABLE
  // after Close().
  absl::Status Add(const std::string& rig_id, std::shared_ptr<Session> session);
  void Refile(const std::string& from, const std::string& to,
              const std::shared_ptr<Session>& session);
  void Remove(const std::string& rig_id,
              const std::shared_ptr<Session>& session);

  // A visitor runs under the roster's lock.
  void ForRig(const std::string& rig_id, const Visitor& visit);
  void ForAll(const Visitor& visit);
  bool Has(const std::string& rig_id) const;

  // Ends every session with `status`, and refuses new ones with it.
  void Close(const absl::Status& status);
  void AwaitEmpty(std::chrono::milliseconds timeout);
  int size() const;

 private:
  void Erase(const std::string& rig_id,
             const std::shared_ptr<Session>& session);

  const std::string kind_;
  Allowance slots_;
  mutable std::mutex mutex_;
  std::condition_variable emptied_;
  std::unordered_map<std::string, std::unordered_set<std::shared_ptr<Session>>>
      sessions_;
  int size_ = 0;
  absl::Status closed_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_ROSTER_H_
