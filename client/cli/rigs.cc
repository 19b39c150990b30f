// rigcal get, list, events, accept, reset and delete.
#include <algorithm>
#include <chrono>
#include <deque>

#include "absl/strings/str_cat.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/json.h"
#include "rigcal/client/cli/server_access.h"
#include "rigcal/client/cli/text.h"

namespace rigcal::cli {
namespace {

std::vector<std::string> RigRow(const client::Rig& rig) {
  if (!rig.damage.empty()) {
    return {rig.rig_id, "damaged", "", "", "", "", rig.damage};
  }
  const std::chrono::duration<double> age =
      std::chrono::system_clock::now() - rig.last_upload_time;
  return {rig.rig_id,
          std::string(Name(rig.estimate.health.state)),
          absl::StrCat(rig.config.imus.size()),
          WorstPosition(rig.estimate),
          WorstOrientation(rig.estimate),
          Duration(std::max(age.count(), 0.0)) + " ago",
          FindingCodes(rig.estimate)};
}

// By the server's clock, which all rigs share.
std::string RecordedEventLine(const client::RigEvent& event) {
  const std::chrono::nanoseconds time = event.record_time.time_since_epoch();
  return Printable(absl::StrCat(DataTime(time.count()), "  ", event.rig_id,
                                "  ", EventText(event))) +
         "\n";
}

}  // namespace

Outcome Get(const Flags& flags, Console& console) {
  const absl::StatusOr<Estimate> estimate = FetchEstimate(flags);
  if (!estimate.ok()) return estimate.status();
  return PrintEstimate(*estimate, flags, console);
}

Outcome List(const Flags& flags, Console& console) {
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  Columns columns("llrrrrl");
  columns.AddRow({"rig", "state", "IMUs", "position", "orientation",
                  "last data", "findings"});
  bool any = false;
  absl::Status printed;
  const absl::Status listed = client->ListRigs([&](const client::Rig& rig) {
    any = true;
    if (flags.json) {
      printed = console.Print(JsonLine(rig));
    } else {
      columns.AddRow(RigRow(rig));
    }
    return printed.ok();
  });
  if (!listed.ok()) return FromServer(listed, flags);
  if (!any) console.Note("no rigs yet; `rigcal stream` makes one");
  return DoneIf(any && !flags.json ? console.Print(columns.Render()) : printed);
}

Outcome Events(const Flags& flags, Console& console) {
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  // With --last they come newest first, and are printed once turned round.
  std::deque<std::string> newest;
  absl::Status printed;
  const absl::Status listed = client->ListEvents(
      {flags.rig_id, flags.last.has_value()},
      [&](const client::RigEvent& event) {
        std::string line =
            flags.json ? JsonLine(event) : RecordedEventLine(event);
        if (!flags.last.has_value()) {
          printed = console.Print(line);
          return printed.ok();
        }
        newest.push_front(std::move(line));
        return std::ssize(newest) < *flags.last;
      });
  if (!listed.ok()) return FromServer(listed, flags);
  for (const std::string& line : newest) printed.Update(console.Print(line));
  return DoneIf(printed);
}

Outcome Accept(const Flags& flags, Console& console) {
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  const auto estimate = client->AcceptCalibration(flags.rig_id);
  if (!estimate.ok()) return FromServer(estimate.status(), flags);
  console.Note("accepted; drift is now measured from this estimate");
  return PrintEstimate(*estimate, flags, console);
}

Outcome Reset(const Flags& flags, Console& console) {
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  const absl::Status confirmed = Confirm(
      "Forget all that was learnt about " + flags.rig_id + "?", flags, console);
  if (!confirmed.ok()) return confirmed;
  const auto estimate = client->ResetRig(flags.rig_id);
  if (!estimate.ok()) return FromServer(estimate.status(), flags);
  console.Note("reset rig " + flags.rig_id);
  return flags.json ? PrintEstimate(*estimate, flags, console) : Exit::kDone;
}

Outcome Delete(const Flags& flags, Console& console) {
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  const absl::Status confirmed =
      Confirm("Delete " + flags.rig_id + " with its history and events?", flags,
              console);
  if (!confirmed.ok()) return confirmed;
  const absl::Status deleted = client->DeleteRig(flags.rig_id);
  if (!deleted.ok()) return FromServer(deleted, flags);
  console.Note("deleted rig " + flags.rig_id);
  return Exit::kDone;
}

}  // namespace rigcal::cli
