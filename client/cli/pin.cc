// rigcal pin.
#include <array>
#include <optional>
#include <string>

#include "absl/strings/str_cat.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/json.h"
#include "rigcal/client/cli/server_access.h"
#include "rigcal/client/cli/text.h"

namespace rigcal::cli {
namespace {

struct Limit {
  const char* name;
  const char* unit;
  double units_per_si;
  std::optional<double> PinFlags::*flag;
  double* value;
};

// The values are those of `config`.
std::array<Limit, 8> LimitsOf(RigConfig& config) {
  DriftThresholds& drift = config.drift_thresholds;
  Tolerances& tolerances = config.tolerances;
  return {{
      {"drift of a position", "mm", kMillisPerUnit, &PinFlags::drift_mm,
       &drift.position_m},
      {"  and for each metre", "mm", kMillisPerUnit, &PinFlags::drift_mm_per_m,
       &drift.position_per_m},
      {"drift of an orientation", "°", kDegreesPerRadian, &PinFlags::drift_deg,
       &drift.orientation_rad},
      {"tolerance of a position", "mm", kMillisPerUnit, &PinFlags::tolerance_mm,
       &tolerances.position_m},
      {"  and for each metre", "mm", kMillisPerUnit,
       &PinFlags::tolerance_mm_per_m, &tolerances.position_per_m},
      {"tolerance of an orientation", "°", kDegreesPerRadian,
       &PinFlags::tolerance_deg, &tolerances.orientation_rad},
      {"tolerance of a gyro's misalignment", "°", kDegreesPerRadian,
       &PinFlags::tolerance_gyro_deg, &tolerances.gyro_misalignment_rad},
      {"tolerance of a time offset", "ms", kMillisPerUnit,
       &PinFlags::tolerance_ms, &tolerances.time_offset_s},
  }};
}

absl::StatusOr<client::ThresholdsPin> PinOf(const client::Client& client,
                                            const Flags& flags,
                                            Console& console) {
  absl::StatusOr<RigConfig> config = FetchConfig(client, flags, console);
  if (!config.ok()) return config.status();
  for (const Limit& limit : LimitsOf(*config)) {
    if (const std::optional<double> given = flags.pin.*limit.flag) {
      *limit.value = *given / limit.units_per_si;
    }
  }
  return client::ThresholdsPin{config->drift_thresholds, config->tolerances,
                               flags.pin.unpin};
}

std::string LimitsTable(client::Rig rig) {
  Columns columns("lrl");
  columns.AddRow({rig.thresholds_pinned ? "Pinned" : "Not pinned"});
  for (const Limit& limit : LimitsOf(rig.config)) {
    columns.AddRow({absl::StrCat("  ", limit.name),
                    Fixed(*limit.value * limit.units_per_si, 3), limit.unit});
  }
  return columns.Render();
}

}  // namespace

Outcome Pin(const Flags& flags, Console& console) {
  const absl::StatusOr<client::Client> client = ClientOf(flags);
  if (!client.ok()) return client.status();
  const auto pin = PinOf(*client, flags, console);
  if (!pin.ok()) return pin.status();
  const auto rig = client->PinThresholds(flags.rig_id, *pin);
  // Only a flag can have a value that the server does not take.
  if (absl::IsInvalidArgument(rig.status())) return rig.status();
  if (!rig.ok()) return FromServer(rig.status(), flags);
  return DoneIf(console.Print(flags.json ? JsonLine(*rig) : LimitsTable(*rig)));
}

}  // namespace rigcal::cli
