// Brings a RigTable up to date with the store, in steps of a few reads.
#ifndef RIGCAL_SERVER_HTTP_FLEET_FOLLOWER_H_
#define RIGCAL_SERVER_HTTP_FLEET_FOLLOWER_H_

#include <cstdint>
#include <optional>
#include <string>
#include <unordered_set>

#include "absl/status/status.h"
#include "rigcal/server/http/rig_table.h"

namespace rigcal::server {

class FleetView;

// It works in sweeps. A sweep reads the rigs that had changed when it began, or
// all rigs if it is not known which. What it cannot read is left to the next,
// and stays in the table as it was: a rig leaves only when the store says that
// there is none.
class FleetFollower {
 public:
  FleetFollower(FleetView& fleet, RigTable& table)
      : fleet_(fleet), table_(table) {}

  bool in_sweep() const { return sweep_.has_work(); }
  bool in_full_pass() const { return sweep_.pass.has_value(); }
  // The table holds all that was stored before this time; 0 until then.
  double read_unix_s() const { return read_unix_s_; }

  // Not while in_sweep().
  absl::Status BeginSweep();
  // Reads one rig, or one page of them. Only while in_sweep().
  absl::Status Step();
  // Finds the rigs whose alarm has begun or ended since the last call, and
  // reads them out of turn.
  absl::Status ReadAlarms();

 private:
  struct Pass {
    std::string page_token;
    std::string last_id;
  };
  struct Work {
    std::unordered_set<std::string> rig_ids;
    std::optional<Pass> pass;
    bool has_work() const { return !rig_ids.empty() || pass; }
  };

  absl::Status ReadRig(const std::string& rig_id);
  absl::Status ReadPage(const Pass& pass);
  void Put(const v1::Rig& rig);
  void NoteIfSwept();

  FleetView& fleet_;
  RigTable& table_;
  Work sweep_;
  Work failed_;
  double began_unix_s_ = 0;
  double read_unix_s_ = 0;
  uint64_t last_event_id_ = 0;
};

double UnixSecondsNow();

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_FLEET_FOLLOWER_H_
