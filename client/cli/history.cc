// rigcal history.
#include <cstdint>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/history_csv.h"
#include "rigcal/client/cli/json.h"
#include "rigcal/client/cli/server_access.h"

namespace rigcal::cli {
namespace {

std::optional<absl::Duration> SinceEpoch(const std::string& text) {
  absl::Duration reading;
  if (absl::ParseDuration(text, &reading) ||
      absl::ParseDuration(text + "s", &reading)) {
    return reading;
  }
  for (const char* clock :
       {"", "T%H:%M", " %H:%M", "T%H:%M:%E*S", " %H:%M:%E*S"}) {
    for (const char* zone : {"", "%Ez"}) {
      absl::Time time;
      if (absl::ParseTime(absl::StrCat("%E4Y-%m-%d", clock, zone), text, &time,
                          nullptr)) {
        return time - absl::UnixEpoch();
      }
    }
  }
  return std::nullopt;
}

// Leaves `time_ns` alone if the flag was not given.
absl::Status ParseTime(const char* flag, const std::string& text,
                       std::optional<int64_t>& time_ns) {
  if (text.empty()) return absl::OkStatus();
  const std::optional<absl::Duration> time = SinceEpoch(text);
  if (!time.has_value() ||
      absl::AbsDuration(*time) > absl::Nanoseconds(INT64_MAX)) {
    return absl::InvalidArgumentError(absl::StrCat(
        flag, " is \"", text,
        "\", expected a time such as 2025-03-01 or 2025-03-01T12:00:00Z, or "
        "the base clock's reading such as 90.5s or 1700000000000000000ns"));
  }
  time_ns = absl::ToInt64Nanoseconds(*time);
  return absl::OkStatus();
}

absl::StatusOr<client::HistoryQuery> QueryOf(const Flags& flags) {
  client::HistoryQuery query;
  query.rig_id = flags.rig_id;
  query.accepted_only = flags.accepted;
  query.trip_number = flags.trip_number;
  absl::Status status =
      ParseTime("--start", flags.start_time, query.start_time_ns);
  status.Update(ParseTime("--end", flags.end_time, query.end_time_ns));
  if (!status.ok()) return status;
  if (query.start_time_ns.value_or(INT64_MIN) >
      query.end_time_ns.value_or(INT64_MAX)) {
    return absl::InvalidArgumentError("--end is before --start");
  }
  return query;
}

// Of the newest trip that has the flags' id.
absl::StatusOr<uint64_t> FindTrip(const client::Client& client,
                                  const Flags& flags) {
  uint64_t number = 0;
  const absl::Status listed =
      client.ListTrips({.rig_id = flags.rig_id, .newest_first = true},
                       [&](const Estimate& last) {
                         if (last.trip.id == flags.trip_id)
                           number = last.trip.number;
                         return number == 0;
                       });
  if (!listed.ok()) return FromServer(listed, flags);
  if (number != 0) return number;
  return absl::NotFoundError(absl::StrCat(
      "rig ", flags.rig_id, " has no trip with the id \"", flags.trip_id,
      "\". `rigcal trips` lists them, and --trip-number takes one without an "
      "id"));
}

}  // namespace

Outcome History(const Flags& flags, Console& console) {
  absl::StatusOr<client::HistoryQuery> query = QueryOf(flags);
  if (!query.ok()) return query.status();
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  if (!flags.trip_id.empty()) {
    const absl::StatusOr<uint64_t> number = FindTrip(*client, flags);
    if (!number.ok()) return number.status();
    query->trip_number = *number;
  }

  bool vehicle = false;
  if (flags.csv) {
    // The history of a rig that cannot be read is still worth having.
    const absl::StatusOr<client::Rig> rig = client->GetRig(flags.rig_id);
    vehicle = rig.ok() && rig->config.vehicle != Vehicle::kNone;
  }
  // Held back so that a failed call prints nothing.
  std::string header = flags.csv ? HistoryCsvHeader(vehicle) : "";
  bool any = false;
  absl::Status printed;
  const absl::Status listed =
      client->ListHistory(*query, [&](const Estimate& estimate) {
        any = true;
        printed = console.Print(
            std::exchange(header, "") +
            (flags.csv    ? HistoryCsvRows(estimate, flags.rig_id, vehicle)
             : flags.json ? JsonLine(estimate, flags.rig_id)
                          : EstimateLine(estimate, "", console.color())));
        return printed.ok();
      });
  if (!listed.ok()) return FromServer(listed, flags);
  if (any) return DoneIf(printed);
  console.Note(flags.trip_number != 0
                   ? "no estimates there. `rigcal trips` lists the trips"
                   : "no estimates there. Times are on the base IMU's clock");
  return DoneIf(console.Print(header));
}

}  // namespace rigcal::cli
