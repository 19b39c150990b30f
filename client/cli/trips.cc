// rigcal trips.
#include <algorithm>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/json.h"
#include "rigcal/client/cli/server_access.h"
#include "rigcal/client/cli/text.h"

namespace rigcal::cli {
namespace {

std::string TripTable(const std::vector<Estimate>& last_estimates) {
  Columns columns("rllrlrrl");
  columns.AddRow({"trip", "id", "start", "duration", "state", "position",
                  "orientation", "findings"});
  for (const Estimate& last : last_estimates) {
    columns.AddRow({absl::StrCat(last.trip.number), last.trip.id,
                    DataTime(last.trip.start_time_ns),
                    Duration(last.trip.duration_s),
                    std::string(Name(last.health.state)), WorstPosition(last),
                    WorstOrientation(last), FindingCodes(last)});
  }
  return columns.Render();
}

}  // namespace

Outcome Trips(const Flags& flags, Console& console) {
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  std::vector<Estimate> trips;
  const absl::Status listed = client->ListTrips(
      {flags.rig_id, flags.last.has_value()}, [&](const Estimate& last) {
        trips.push_back(last);
        return !flags.last.has_value() || std::ssize(trips) < *flags.last;
      });
  if (!listed.ok()) return FromServer(listed, flags);
  if (flags.last.has_value()) std::ranges::reverse(trips);
  if (trips.empty()) {
    console.Note("rig " + flags.rig_id + " has made no trip yet");
    return Exit::kDone;
  }
  if (!flags.json) return DoneIf(console.Print(TripTable(trips)));
  absl::Status printed;
  for (const Estimate& last : trips) {
    printed.Update(console.Print(JsonLine(last, flags.rig_id)));
  }
  return DoneIf(printed);
}

}  // namespace rigcal::cli
