// What a user says about the inputs. Each field names the flag that error
// messages send the user to.
#ifndef RIGCAL_CLIENT_FORMATS_INPUT_OPTIONS_H_
#define RIGCAL_CLIENT_FORMATS_INPUT_OPTIONS_H_

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "rigcal/core/rig_config.h"

namespace rigcal::formats {

// Receives one line for a person, free of control characters. May be empty.
using WarningSink = std::function<void(const std::string&)>;

struct InputOptions {
  // Each a file or folder, NAME=FILE, or "-" for standard input.
  std::vector<std::string> inputs;
  // --base NAME. By default the first IMU.
  std::string base;
  // --topic [NAME=]TOPIC, repeatable: the IMUs to take, in this order, from a
  // bag, a log or a CSV with an IMU column. By default all, sorted by name.
  // One may name the speed's topic in `odometry` instead.
  std::vector<std::string> topics;
  // --vehicle car. A rig file may state it too.
  Vehicle vehicle = Vehicle::kNone;
  // --odometry [NAME=]FILE: a CSV or a bag with the vehicle's speed.
  std::string odometry;
  // --start and --end, in seconds from the recording's first sample.
  std::optional<double> start_s;
  std::optional<double> end_s;

  // Each is repeatable, and holds VALUE for all or NAME=VALUE for one. The
  // readings' units apply to any IMU, and the others to CSV files.
  std::vector<std::string> time_unit;   // --time-unit s|ms|us|ns
  std::vector<std::string> gyro_unit;   // --gyro-unit rad/s|deg/s
  std::vector<std::string> accel_unit;  // --accel-unit m/s2|g
  // --columns TIME,GX,GY,GZ,AX,AY,AZ[,IMU]: names, or numbers from 1.
  std::vector<std::string> columns;
  // --decimal point|comma
  std::vector<std::string> decimal;
  // --skip-bad-rows: warn of a row that cannot be read, and go on.
  bool skip_bad_rows = false;

  WarningSink warn;
  // Told now and then what share of a bag or log has been searched for IMU
  // samples, which happens while it is opened. May be empty.
  std::function<void(double)> on_open_progress;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_INPUT_OPTIONS_H_
