// What the command line says. docs/cli.md describes each flag.
#ifndef RIGCAL_CLIENT_CLI_FLAGS_H_
#define RIGCAL_CLIENT_CLI_FLAGS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "rigcal/client/connection.h"
#include "rigcal/client/formats/input_options.h"

namespace rigcal::cli {

struct SimulateFlags {
  std::string out;
  std::string motion = "handheld";
  std::string trajectory;
  std::optional<double> duration_s;
  uint64_t seed = 1;
  std::string layout;
  std::string vehicle;
  bool speed = false;
  std::optional<int> imus;
  std::optional<double> rate_hz;
  bool mixed_rates = false;
  double max_offset_s = 0;
  std::vector<std::string> faults;
  std::optional<int> trips;
  bool cheap = false;
  bool boot_clocks = false;
  std::vector<std::string> incidents;
};

// --state, and what calibrate does to the rig in that file.
struct StateFlags {
  std::string file;
  bool accept = false;
};

// In millimetres, degrees and milliseconds.
struct PinFlags {
  std::optional<double> drift_mm;
  std::optional<double> drift_mm_per_m;
  std::optional<double> drift_deg;
  std::optional<double> tolerance_mm;
  std::optional<double> tolerance_mm_per_m;
  std::optional<double> tolerance_deg;
  std::optional<double> tolerance_gyro_deg;
  std::optional<double> tolerance_ms;
  bool unpin = false;
};

struct Flags {
  bool json = false;

  // The recording.
  formats::InputOptions input;
  std::vector<std::string> rig_files;
  bool updates = false;

  // The server, and a rig on it.
  client::ConnectionOptions connection;
  std::string rig_id;
  double wait_s = 0;
  bool accepted = false;

  // calibrate
  std::string method = "online";
  std::string report;
  StateFlags state;
  // stream
  std::string speed = "max";
  bool reset_if_changed = false;
  // calibrate, stream, history
  std::string trip_id;
  // watch
  bool events = false;
  std::optional<uint64_t> after_event;
  // reset, delete
  bool yes = false;
  // history
  std::string start_time;
  std::string end_time;
  bool csv = false;
  uint64_t trip_number = 0;
  // parts, calibrate
  std::vector<std::string> add_imus;
  std::vector<std::string> remove_imus;
  std::vector<std::string> replace_imus;
  // events, trips
  std::optional<int> last;
  // export
  std::string estimate_file;
  std::string format = "kalibr";
  std::string base_position;

  PinFlags pin;
  SimulateFlags simulate;
};

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_FLAGS_H_
