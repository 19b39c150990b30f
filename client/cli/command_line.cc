#include "rigcal/client/cli/command_line.h"

#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "rigcal/client/cli/flag_declarer.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/simulation/life.h"
#include "rigcal/core/simulation/specs.h"

namespace rigcal::cli {
namespace {

constexpr char kInputs[] = "Input options";
constexpr char kConnection[] = "Connection options";

// Longer than any recording or wait, and short enough to count in nanoseconds.
constexpr double kLongestS = 1e9;

CLI::Option* AddJson(Declarer& d, Flags& f) {
  return d.Switch("--json", f.json, "Print JSON, one object a line.");
}

void AddId(Declarer& d, Flags& f) {
  d.Text("--id", "RIG", f.rig_id, "The rig's name on the server.")->required();
}

void AddWait(Declarer& d, Flags& f) {
  d.Number(
      "--wait", "SECONDS", 0, kLongestS, [&f](double s) { f.wait_s = s; },
      "Keep trying this long if the server is away or full at the start. A "
      "link that breaks later is always waited for.");
}

void AddInputs(Declarer& d, Flags& f, bool required = true) {
  formats::InputOptions& in = f.input;
  d.Repeated("INPUT", "", in.inputs,
             "A CSV file, ROS 1 bag, ROS 2 MCAP or db3, ArduPilot or PX4 log, "
             "a folder, or - for standard input. NAME=FILE names a CSV's IMU.")
      ->required(required);
  d.Group(kInputs);
  d.Repeated("--rig", "FILE", f.rig_files,
             "Noise, scale and nominal poses, in Kalibr's YAML. Optional.");
  d.Text("--base", "NAME", in.base,
         "The IMU that the others are referred to. Default: the first.");
  d.Repeated("--topic", "[NAME=]TOPIC", in.topics,
             "Take this IMU of a bag or log, or this speed of --odometry. "
             "Repeatable. Default: all IMUs, and the only speed.");
  d.Choice(
      "--vehicle", "car",
      [&in](const std::string&) { in.vehicle = Vehicle::kCar; },
      "The rig is fixed to something that rolls on an unsteered axle: place "
      "the IMUs in it. One IMU is then enough.");
  d.Text("--odometry", "FILE", in.odometry,
         "The vehicle's speed: a CSV with a time and `speed`, or a bag with "
         "nav_msgs/Odometry or geometry_msgs/TwistStamped. Optional.");
  d.Number(
      "--start", "SECONDS", 0, kLongestS, [&in](double s) { in.start_s = s; },
      "Begin this long after the first sample.");
  d.Number(
      "--end", "SECONDS", 0, kLongestS, [&in](double s) { in.end_s = s; },
      "Stop this long after the first sample.");
  d.Repeated("--time-unit", "s|ms|us|ns", in.time_unit,
             "Where a file does not say. This and the next four also take "
             "NAME=VALUE, for one file.");
  d.Repeated("--gyro-unit", "rad/s|deg/s", in.gyro_unit, "Likewise.");
  d.Repeated("--accel-unit", "m/s2|g", in.accel_unit, "Likewise.");
  d.Repeated("--decimal", "point|comma", in.decimal, "Likewise.");
  d.Repeated("--columns", "LIST", in.columns,
             "TIME,GX,GY,GZ,AX,AY,AZ[,IMU]: names, or numbers from 1.");
  d.Switch("--skip-bad-rows", in.skip_bad_rows,
           "Warn of a CSV row that cannot be read, and go on.");
}

void AddConnection(Declarer& d, Flags& f) {
  client::ConnectionOptions& c = f.connection;
  d.Group(kConnection);
  d.Text("--server", "HOST:PORT", c.address, "Default: 127.0.0.1:50051.")
      ->envname("RIGCAL_SERVER");
  d.Text("--token-file", "FILE", c.token_file,
         "Holds the access token. It is read again for each connection, so the "
         "token can be rotated.")
      ->envname("RIGCAL_TOKEN_FILE");
  d.Text("--token", "TOKEN", c.token,
         "The token itself. Other users can read a command line, so prefer "
         "the file or the variable.")
      ->envname("RIGCAL_TOKEN");
  d.Switch("--tls", c.tls, "Use TLS. Each of the next four implies it.")
      ->envname("RIGCAL_TLS");
  d.Text("--tls-ca", "FILE", c.tls_ca_file,
         "Trust this authority instead of the system's.")
      ->envname("RIGCAL_TLS_CA");
  d.Text("--tls-server-name", "NAME", c.tls_server_name,
         "The name in the server's certificate, if it is not HOST.")
      ->envname("RIGCAL_TLS_SERVER_NAME");
  d.Text("--client-cert", "FILE", c.client_cert_file, "For mutual TLS.")
      ->envname("RIGCAL_CLIENT_CERT");
  d.Text("--client-key", "FILE", c.client_key_file, "For mutual TLS.")
      ->envname("RIGCAL_CLIENT_KEY");
  d.Switch("--insecure", c.insecure,
           "Send a token to another machine without TLS.")
      ->envname("RIGCAL_INSECURE");
  d.Number(
       "--timeout", "SECONDS", 0.1, 3600,
       [&c](double s) {
         c.timeout = std::chrono::milliseconds(std::llround(1000 * s));
       },
       "A server that is silent this long counts as lost. Default: 20.")
      ->envname("RIGCAL_TIMEOUT");
}

void AddState(Declarer& d, Flags& f) {
  d.Group("Options for a rig's life");
  CLI::Option* state =
      d.Text("--state", "FILE", f.state.file,
             "Go on from this file, and save to it. A missing one starts a new "
             "rig. Once it exists, no INPUT is needed.");
  d.Text("--trip", "ID", f.trip_id,
         "The samples are of this trip. Default: found from their stamps.")
      ->needs(state);
  d.Switch("--accept", f.state.accept,
           "Accept the last estimate, which ends DRIFTED.")
      ->needs(state);
  d.Repeated("--remove", "NAME", f.remove_imus,
             "This IMU is no longer part of the rig. Repeatable.")
      ->needs(state);
  d.Repeated("--replace", "NAME", f.replace_imus,
             "A new unit sits in this IMU's seat. Repeatable.")
      ->needs(state);
}

void DeclareCalibrate(Declarer& d, Flags& f) {
  AddJson(d, f);
  d.Switch("--updates", f.updates, "Print every estimate, not only the last.");
  d.Text("--report", "FILE", f.report, "Write a page of charts, as HTML.");
  d.Choice("--method", "online|batch|paper", f.method,
           "batch solves the whole recording again at the end. paper is the "
           "published baseline. Default: online.");
  AddInputs(d, f, /*required=*/false);
  AddState(d, f);
  d.Footer(R"(Examples:
  rigcal calibrate imu1.csv imu2.csv imu3.csv
  rigcal calibrate drive.mcap --base /imu/center --report drive.html
  rigcal calibrate front=a.csv rear=b.csv --rig rig.yaml --json > estimate.json
  rigcal calibrate --vehicle car --odometry speed.csv imu.csv
  rigcal calibrate --state van.rigcal monday.mcap
  rigcal calibrate --state van.rigcal --accept

The exit status is 3 if the estimate is not CALIBRATED.
)");
}

void DeclareInspect(Declarer& d, Flags& f) {
  AddJson(d, f);
  AddInputs(d, f);
  d.Footer("Example:\n  rigcal inspect flight.bin\n");
}

void DeclareSimulate(Declarer& d, Flags& f) {
  SimulateFlags& s = f.simulate;
  d.Text("--out", "DIR", s.out,
         "Gets a CSV for each IMU, rig.yaml and truth.json. With -, the "
         "samples go to standard output as one CSV.")
      ->required();
  CLI::Option* motion =
      d.Text("--motion", "MOTION", s.motion,
             simulation::MotionHelp() + ". Default: " + s.motion + ".");
  d.Text("--trajectory", "FILE", s.trajectory,
         "Follow these poses instead: t x y z qx qy qz qw.")
      ->excludes(motion);
  d.Number(
      "--duration", "SECONDS", 0.01, kLongestS,
      [&s](double value) { s.duration_s = value; },
      "Default: the length of the trajectory or schedule, or else 120.");
  d.Count(
      "--seed", 0, UINT64_MAX, [&s](uint64_t seed) { s.seed = seed; },
      "Decides all that is random. Default: 1.");
  d.Choice("--layout", "paper|car|random", s.layout,
           "paper: IMUs 0.2 m along the base's axes. car: two IMUs 2 m apart. "
           "Default: paper; with --vehicle, anywhere in the car.");
  CLI::Option* vehicle =
      d.Choice("--vehicle", "car", s.vehicle,
               "State the vehicle in rig.yaml, and the IMUs' poses in it in "
               "truth.json. Use it with --motion town or highway.");
  d.Switch("--speed", s.speed, "Also write the wheels' speed to speed.csv.")
      ->needs(vehicle);
  d.Count(
      "--imus", 1, kMaxImus, [&s](uint64_t count) { s.imus = count; },
      "How many IMUs. Default: 4; with --vehicle, 1.");
  CLI::Option* rate = d.Number(
      "--rate", "HZ", 1, 16000, [&s](double hz) { s.rate_hz = hz; },
      "Default: 100.");
  d.Switch("--mixed-rates", s.mixed_rates,
           "Give each IMU its own rate, from 50 to 1000 Hz.")
      ->excludes(rate);
  d.Number(
      "--max-offset", "SECONDS", 0, kLongestS,
      [&s](double value) { s.max_offset_s = value; },
      "Give the clocks random offsets up to this.");
  d.Repeated("--fault", "FAULT", s.faults, "See below. Repeatable.");
  CLI::Option* trips = d.Count(
      "--trips", 1, simulation::kMaxTrips,
      [&s](uint64_t count) { s.trips = count; },
      "A vehicle's life: so many trips of about --duration, in numbered "
      "folders, with turn-on biases and temperature.");
  d.Switch("--cheap", s.cheap, "Gyros have ten times the turn-on bias.")
      ->needs(trips);
  d.Switch("--boot-clocks", s.boot_clocks,
           "Each IMU's clock counts from its boot.")
      ->needs(trips);
  d.Repeated("--incident", "INCIDENT", s.incidents,
             "What happens before a trip: knock:before=2,imu=imu1,deg=1,mm=0,"
             "direction=random or swap:before=2,imu=imu1. Repeatable.")
      ->needs(trips);
  d.Footer(simulation::FaultHelp() + R"(
Examples:
  rigcal simulate --out sim && rigcal calibrate sim/imu*.csv --rig sim/rig.yaml
  rigcal simulate --out car --layout car --motion car --duration 600
  rigcal simulate --out van --vehicle car --motion town --speed --duration 600
  rigcal simulate --out life --trips 3 --incident knock:before=3
  rigcal simulate --out - --fault knock:at=60 | rigcal stream --id demo -
)");
}

void DeclareExport(Declarer& d, Flags& f) {
  d.Text("ESTIMATE", "", f.estimate_file,
         "What --json printed, or - for standard input. Of several "
         "estimates, the last is taken.");
  d.Text("--id", "RIG", f.rig_id, "Take this rig's estimate from the server.");
  d.Text("--state", "FILE", f.state.file,
         "Take the estimate of the rig that `calibrate --state` has saved.");
  d.Switch("--accepted", f.accepted, "Take its accepted calibration instead.");
  d.Choice("--format", "kalibr|urdf|ros2|ardupilot", f.format,
           "Default: kalibr.");
  d.Text("--base-position", "X,Y,Z", f.base_position,
         "For ardupilot: metres forward, right and down from the vehicle's "
         "origin to the base IMU. Optional for a rig with a vehicle.");
  AddConnection(d, f);
  d.Footer(R"(Examples:
  rigcal export estimate.json > imus.yaml
  rigcal export --id truck-7 --accepted --format urdf > imus.urdf
)");
}

void DeclareStream(Declarer& d, Flags& f) {
  AddId(d, f);
  AddJson(d, f);
  d.Switch("--updates", f.updates, "Print every estimate, not only the last.");
  d.Text("--speed", "N|max", f.speed,
         "Replay at N times real time. Default: max.");
  d.Text("--trip", "ID", f.trip_id,
         "Declare that these samples are of this trip. Default: trips are "
         "found from the samples.");
  d.Switch("--reset-if-changed", f.reset_if_changed,
           "If the server has this rig with other IMUs or sensor settings, "
           "take these and estimate afresh. Only an admin token also drops the "
           "accepted calibration and ends an alarm.");
  AddWait(d, f);
  AddInputs(d, f);
  AddConnection(d, f);
  d.Footer(R"(Examples:
  rigcal stream --id truck-7 drive.bag
  imu_driver | rigcal stream --server calib.example:50051 --tls --id van-2 -

Live input is a CSV with an IMU column. Ctrl-C ends it and prints the estimate.
)");
}

void DeclareWatch(Declarer& d, Flags& f) {
  d.Text("--id", "RIG", f.rig_id,
         "The rig to follow, which need not exist yet. Default: all.");
  AddJson(d, f);
  d.Switch("--events", f.events, "Print only the events.");
  d.Count(
      "--after-event", 0, UINT64_MAX, [&f](uint64_t id) { f.after_event = id; },
      "Begin with the stored events after this event_id; 0 for all.");
  AddWait(d, f);
  AddConnection(d, f);
  d.Footer(R"(Examples:
  rigcal watch --id truck-7
  rigcal watch --events --json | grep --line-buffered MOUNT_MOVED
)");
}

void DeclareGet(Declarer& d, Flags& f) {
  AddId(d, f);
  AddJson(d, f);
  d.Switch("--accepted", f.accepted, "Print the accepted calibration instead.");
  AddConnection(d, f);
  d.Footer("Example:\n  rigcal get --id truck-7\n");
}

void DeclareList(Declarer& d, Flags& f) {
  AddJson(d, f);
  AddConnection(d, f);
  d.Footer("Example:\n  rigcal list --server calib.example.com:50051 --tls\n");
}

void DeclareHistory(Declarer& d, Flags& f) {
  AddId(d, f);
  CLI::Option* json = AddJson(d, f);
  d.Switch("--csv", f.csv, "Print a row for each IMU of each estimate.")
      ->excludes(json);
  d.Text("--start", "TIME", f.start_time,
         "From this data time: a date, 2025-03-01T12:00:00Z, or the base "
         "clock's reading such as 90.5s or 1700000000000000000ns.");
  d.Text("--end", "TIME", f.end_time, "Until just before this data time.");
  CLI::Option* trip =
      d.Text("--trip", "ID", f.trip_id, "Only the trip declared with this id.");
  d.Count(
       "--trip-number", 1, UINT64_MAX,
       [&f](uint64_t number) { f.trip_number = number; },
       "Only this trip, as `rigcal trips` counts them.")
      ->excludes(trip);
  d.Switch("--accepted", f.accepted, "Only the accepted calibrations.");
  AddConnection(d, f);
  d.Footer(R"(Example:
  rigcal history --id truck-7 --start 2025-03-01 --csv > march.csv
)");
}

void DeclareTrips(Declarer& d, Flags& f) {
  AddId(d, f);
  d.Switch("--json", f.json, "Print the last estimate of each trip, as JSON.");
  d.Count(
      "--last", 1, 1'000'000, [&f](uint64_t count) { f.last = count; },
      "Only the newest N.");
  AddConnection(d, f);
  d.Footer("Example:\n  rigcal trips --id truck-7 --last 20\n");
}

void DeclareEvents(Declarer& d, Flags& f) {
  d.Text("--id", "RIG", f.rig_id, "Only this rig's. Default: all.");
  AddJson(d, f);
  d.Count(
      "--last", 1, 1'000'000, [&f](uint64_t count) { f.last = count; },
      "Only the newest N.");
  AddConnection(d, f);
  d.Footer("Example:\n  rigcal events --id truck-7 --last 20\n");
}

void DeclareAccept(Declarer& d, Flags& f) {
  AddId(d, f);
  AddJson(d, f);
  AddConnection(d, f);
  d.Footer("Example:\n  rigcal accept --id truck-7\n");
}

void DeclareParts(Declarer& d, Flags& f) {
  AddId(d, f);
  AddJson(d, f);
  d.Repeated("--add", "NAME", f.add_imus,
             "Add this IMU, or bring a removed one back. Repeatable.");
  d.Repeated("--remove", "NAME", f.remove_imus,
             "Remove this IMU, also from later uploads. Repeatable.");
  d.Repeated("--replace", "NAME", f.replace_imus,
             "This IMU has a new unit in the same seat. Repeatable.");
  d.Text("--base", "NAME", f.input.base, "Refer the others to this IMU.");
  d.Repeated("--rig", "FILE", f.rig_files,
             "New settings for the IMUs that are added or replaced.");
  d.Switch("--yes", f.yes, "Do not ask first, even on a terminal.");
  AddConnection(d, f);
  d.Footer(R"(Examples:
  rigcal parts --id truck-7 --replace roof --rig rig.yaml
  rigcal parts --id truck-7 --remove cabin --base roof

All else that was learnt and accepted stays, and an upload carries on.
)");
}

void DeclarePin(Declarer& d, Flags& f) {
  // Beyond any rig. The server has the lower limits.
  constexpr double kLargest = 1e6;
  const auto limit = [&d](const char* name, std::optional<double>& value,
                          const char* help) {
    d.Number(
        name, "N", 0, kLargest, [&value](double given) { value = given; },
        help);
  };
  PinFlags& p = f.pin;
  AddId(d, f);
  AddJson(d, f);
  d.Switch("--unpin", p.unpin, "Let uploads set them again.");
  d.Repeated("--rig", "FILE", f.rig_files,
             "Take the values that an upload with this file would set. "
             "Default: the rig's present ones.");
  d.Group("Drift thresholds, over which a mount has moved");
  limit("--drift-mm", p.drift_mm, "Of a position.");
  limit("--drift-mm-per-m", p.drift_mm_per_m,
        "Added for each metre from the base.");
  limit("--drift-deg", p.drift_deg, "Of an orientation.");
  d.Group("Tolerances, the standard deviations that count as CALIBRATED");
  limit("--tolerance-mm", p.tolerance_mm, "Of a position.");
  limit("--tolerance-mm-per-m", p.tolerance_mm_per_m,
        "Added for each metre from the base.");
  limit("--tolerance-deg", p.tolerance_deg, "Of an orientation.");
  limit("--tolerance-gyro-deg", p.tolerance_gyro_deg,
        "Of a gyro's misalignment.");
  limit("--tolerance-ms", p.tolerance_ms, "Of a time offset.");
  AddConnection(d, f);
  d.Footer(R"(Examples:
  rigcal pin --id truck-7 --rig rig.yaml
  rigcal pin --id truck-7 --drift-deg 0.5 --drift-mm 5
  rigcal pin --id truck-7 --unpin

It takes an admin token. Uploads carry on, and their own values are passed over.
)");
}

void DeclareRemoval(Declarer& d, Flags& f) {
  AddId(d, f);
  AddJson(d, f);
  d.Switch("--yes", f.yes, "Do not ask first, even on a terminal.");
  AddConnection(d, f);
  d.Footer(R"(Examples:
  rigcal reset --id truck-7         keeps its history and events
  rigcal delete --id truck-7 --yes  keeps nothing
)");
}

struct CommandSpec {
  const char* name;
  const char* summary;
  void (*declare)(Declarer&, Flags&);
  Command run;
  bool needs_server;
};

constexpr CommandSpec kCommands[] = {
    {"calibrate", "Calibrate the IMUs of a recording.", DeclareCalibrate,
     Calibrate, false},
    {"inspect", "List a recording's IMUs, and say whether it will calibrate.",
     DeclareInspect, Inspect, false},
    {"export", "Write an estimate for Kalibr, URDF, ROS 2 or ArduPilot.",
     DeclareExport, Export, false},
    {"simulate", "Make a recording whose truth is known.", DeclareSimulate,
     Simulate, false},
    {"stream", "Upload a recording, or live samples.", DeclareStream, Stream,
     true},
    {"watch", "Follow the estimates and events of one rig or all.",
     DeclareWatch, Watch, true},
    {"get", "Print a rig's current estimate.", DeclareGet, Get, true},
    {"list", "List the rigs.", DeclareList, List, true},
    {"history", "Print a rig's past estimates.", DeclareHistory, History, true},
    {"trips", "List a rig's trips.", DeclareTrips, Trips, true},
    {"events", "Print what has happened to one rig or all.", DeclareEvents,
     Events, true},
    {"accept", "Accept a rig's current estimate, which ends DRIFTED.",
     DeclareAccept, Accept, true},
    {"parts", "Add, remove or replace a rig's IMUs, or change its base.",
     DeclareParts, Parts, true},
    {"pin", "Fix a rig's drift thresholds and tolerances against uploads.",
     DeclarePin, Pin, true},
    {"reset", "Forget all that was learnt about a rig.", DeclareRemoval, Reset,
     true},
    {"delete", "Remove a rig with its history and events.", DeclareRemoval,
     Delete, true},
};

std::string Overview() {
  std::string text =
      "Finds where IMUs sit relative to each other, from their samples "
      "alone.\nUsage: rigcal COMMAND [OPTIONS]\n";
  for (const bool needs_server : {false, true}) {
    text += needs_server ? "\nWith a rigcal-server:\n" : "\nOn files:\n";
    for (const CommandSpec& spec : kCommands) {
      if (spec.needs_server != needs_server) continue;
      absl::StrAppendFormat(&text, "  %-11s%s\n", spec.name, spec.summary);
    }
  }
  return text + R"(
To try it:
  rigcal simulate --out sim
  rigcal calibrate sim/imu*.csv

`rigcal COMMAND --help` has each command's options, and `rigcal --version` the
release. Exit status: 0 done, 1 failed, 2 wrong usage, 3 not CALIBRATED.
)";
}

absl::StatusOr<Invocation> Parse(const CommandSpec& spec,
                                 std::vector<std::string> arguments) {
  Invocation invocation;
  CLI::App app(spec.summary, absl::StrCat("rigcal ", spec.name));
  app.formatter(std::make_shared<HelpFormatter>());
  app.set_help_flag("-h,--help", "Print this.");
  Declarer declarer(&app);
  spec.declare(declarer, invocation.flags);
  try {
    std::ranges::reverse(arguments);
    app.parse(arguments);
    invocation.command = spec.run;
  } catch (const CLI::CallForHelp&) {
    invocation.text = absl::StrReplaceAll(app.help(), {{"\n\n\n", "\n\n"}});
  } catch (const CLI::ArgumentMismatch& error) {
    const std::string message = error.what();
    return absl::InvalidArgumentError(absl::StrCat(
        message.substr(0, message.find(':')),
        absl::StrContains(message, "missing") ? " needs a value"
                                              : " takes only one value"));
  } catch (const CLI::ParseError& error) {
    return absl::InvalidArgumentError(
        absl::StrCat(error.what(), "\nSee `rigcal ", spec.name, " --help`."));
  }
  return invocation;
}

}  // namespace

absl::StatusOr<Invocation> ParseCommandLine(int argc, const char* const* argv) {
  if (argc < 2) {
    return absl::InvalidArgumentError("a command is needed.\n\n" + Overview());
  }
  std::string name = argv[1];
  std::vector<std::string> arguments(argv + 2, argv + argc);
  if (name == "--version") {
    return Invocation{nullptr, {}, "rigcal " RIGCAL_VERSION "\n"};
  }
  if (name == "help" || name == "--help" || name == "-h") {
    if (arguments.empty()) return Invocation{nullptr, {}, Overview()};
    name = arguments[0];
    arguments = {"--help"};
  }
  for (const CommandSpec& spec : kCommands) {
    if (name == spec.name) return Parse(spec, std::move(arguments));
  }
  return absl::InvalidArgumentError(
      absl::StrCat("\"", name,
                   "\" is not a command. The command comes first; `rigcal "
                   "--help` lists them."));
}

}  // namespace rigcal::cli
