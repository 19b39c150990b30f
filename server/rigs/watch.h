// One watcher's stream.
#ifndef RIGCAL_SERVER_RIGS_WATCH_H_
#define RIGCAL_SERVER_RIGS_WATCH_H_

#include <deque>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "rigcal/server/rigs/session.h"

namespace rigcal::server {

// It holds at most the newest estimate of each rig, and no events: those are
// read from the store at its cursor whenever the watcher can take them. So a
// slow watcher costs no more memory than a fast one, and misses no event.
class Watch final : public Session {
 public:
  // Takes a valid request for a rig that the caller may read, or for all.
  Watch(Backend& backend, Roster& roster, Caller caller, Stream& stream,
        const v1::WatchRequest& request);

  void OnRead(std::optional<std::string> /*message*/) override {}
  void Notify(const Change& change) override;

 private:
  // A rig's newest estimate: null if it must be read from the store.
  struct News {
    std::string rig_id;
    SharedEstimate estimate;
    Version version;
  };
  // What goes into one response.
  struct Work {
    std::vector<News> news;
    bool events = false;
    bool NeedsStore() const;
  };
  struct Sent {
    Version version;
    uint64_t sequence = 0;
    // Tells an estimate with RIG_SILENT from the same one without.
    int findings = 0;
  };

  Clock::time_point Advance(Clock::time_point now) override;
  void Stop(absl::Status status) override { Close(std::move(status)); }
  std::string Heartbeat() const override;

  Work TakeWork();
  void Deliver(const Work& work);
  absl::Status Fill(const Work& work, v1::WatchResponse& response);
  absl::Status AddRig(const std::string& rig_id, v1::WatchResponse& response);
  absl::Status AddSurveyPage(v1::WatchResponse& response);
  absl::Status AddEvents(v1::WatchResponse& response);
  bool NoteIfNew(const v1::Estimate& estimate, const Version& version);
  void AddRead(const VersionedRig& found, v1::WatchResponse& response);

  // What Notify() leaves for the session's tasks.
  std::mutex mutex_;
  std::deque<std::string> changed_order_;
  std::unordered_map<std::string, News> changed_;
  bool events_changed_ = false;
  bool anything_changed_ = true;
  bool woken_ = false;

  const std::optional<uint64_t> requested_cursor_;
  bool started_ = false;
  uint64_t cursor_ = 0;
  bool more_events_ = false;
  // While all rigs are being read: the last id so far.
  std::optional<std::string> survey_after_;
  std::unordered_map<std::string, Sent> sent_;
  bool reading_ = false;
  Clock::time_point retry_at_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_WATCH_H_
