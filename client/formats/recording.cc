#include "rigcal/client/formats/recording.h"

#include <algorithm>
#include <set>

#include "absl/strings/str_format.h"
#include "rigcal/client/formats/inputs/flags.h"
#include "rigcal/client/formats/inputs/input.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/logs/autopilot.h"
#include "rigcal/client/formats/merge/merger.h"
#include "rigcal/client/formats/speed/odometry.h"
#include "rigcal/client/formats/speed/speed_dealer.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::formats {
namespace {

bool IsCalled(const ImuSource& imu, const std::string& name) {
  return imu.name == name || imu.name == NameOfTopic(name) ||
         (!imu.topic.empty() && NameOfTopic(imu.topic) == NameOfTopic(name));
}

std::vector<std::string> NamesOf(const std::vector<InputImu>& imus) {
  std::vector<std::string> names;
  names.reserve(imus.size());
  for (const InputImu& imu : imus) names.push_back(imu.source.name);
  return names;
}

// The IMUs of all inputs, in the rig's order.
class Selection {
 public:
  explicit Selection(const InputOptions& options) : options_(options) {}

  void Add(Input& input) {
    std::stable_sort(input.imus.begin(), input.imus.end(),
                     [](const InputImu& a, const InputImu& b) {
                       return a.source.name < b.source.name;
                     });
    for (const InputImu& imu : input.imus) {
      offered_.push_back(imu.source.topic.empty() ? imu.source.name
                                                  : imu.source.topic);
    }
    if (!input.is_collection || options_.topics.empty()) {
      for (InputImu& imu : input.imus) imus_.push_back(std::move(imu));
      return;
    }
    for (const std::string& text : options_.topics) {
      const Named topic = SplitName(text);
      const auto imu = std::find_if(
          input.imus.begin(), input.imus.end(), [&](const InputImu& candidate) {
            return IsCalled(candidate.source, topic.value);
          });
      if (imu == input.imus.end()) continue;
      if (!topic.name.empty()) imu->source.name = topic.name;
      imus_.push_back(std::move(*imu));
      input.imus.erase(imu);
      found_.insert(text);
    }
  }

  absl::StatusOr<std::vector<InputImu>> Finish() {
    for (const std::string& text : options_.topics) {
      if (found_.contains(text)) continue;
      return BadInput("--topic ", Quoted(text),
                      " is in no bag, log or IMU column; the IMUs are ",
                      Listed(offered_));
    }
    std::set<std::string> names;
    for (InputImu& imu : imus_) {
      imu.source.name = Printable(imu.source.name);
      if (names.insert(imu.source.name).second) continue;
      return BadInput("two IMUs are called ", Quoted(imu.source.name),
                      ", the second from ", imu.source.path,
                      "; name the inputs with NAME=FILE, or give a "
                      "folder that holds the parts of one bag");
    }
    if (!options_.base.empty()) {
      const auto base =
          std::find_if(imus_.begin(), imus_.end(), [&](const InputImu& imu) {
            return IsCalled(imu.source, options_.base);
          });
      if (base == imus_.end()) {
        return BadOption("--base is ", Quoted(options_.base),
                         ", but the IMUs are ", Listed(NamesOf(imus_)));
      }
      std::rotate(imus_.begin(), base, base + 1);
    }
    return std::move(imus_);
  }

 private:
  const InputOptions& options_;
  std::vector<InputImu> imus_;
  std::vector<std::string> offered_;
  std::set<std::string> found_;
};

// Receive times are the better hint of order if every IMU has true ones, and
// the stamps stray from them.
bool OrderByReceipt(const std::vector<InputImu>& imus) {
  double least_s = std::numeric_limits<double>::infinity();
  double most_s = -least_s;
  for (const InputImu& imu : imus) {
    if (!imu.channel || !imu.channel->received_live()) return false;
    least_s = std::min(least_s, imu.channel->least_delay_s());
    most_s = std::max(most_s, imu.channel->most_delay_s());
  }
  return most_s - least_s > kJumpS;
}

std::unique_ptr<SliceSource> Merge(std::vector<InputImu>& imus,
                                   TimeRange range) {
  const bool by_receipt = OrderByReceipt(imus);
  std::vector<std::unique_ptr<SampleReader>> readers;
  readers.reserve(imus.size());
  for (InputImu& imu : imus) {
    readers.push_back(imu.channel ? Channel::Read(imu.channel, by_receipt)
                                  : std::move(imu.reader));
  }
  return std::make_unique<Merger>(std::move(readers), range);
}

// What is left to multiply an IMU's readings by, for the units that flags give.
struct Rescaling {
  double gyro = 1;
  double accel = 1;

  void Apply(std::vector<ImuSample>& samples) const {
    if (gyro == 1 && accel == 1) return;
    for (auto& [stamp_ns, w, f] : samples) {
      w = {w.x * gyro, w.y * gyro, w.z * gyro};
      f = {f.x * accel, f.y * accel, f.z * accel};
    }
  }
};

absl::StatusOr<Rescaling> Rescale(InputImu& imu, const InputOptions& options) {
  Rescaling rescaling;
  // A CSV's reader has applied all flags but those for its IMU column's names.
  InputOptions own = options;
  for (auto* texts : {&own.gyro_unit, &own.accel_unit}) {
    std::erase_if(*texts, [&](const std::string& text) {
      return imu.source.format == "CSV" && SplitName(text).name.empty();
    });
  }
  RIGCAL_FORMATS_LET(flags, CsvOptionsFor(own, imu.source.name));
  if (const std::optional<Unit> unit = flags.gyro_unit) {
    rescaling.gyro = unit->to_si / imu.gyro_to_si;
    imu.source.gyro_unit = unit->name;
  }
  if (const std::optional<Unit> unit = flags.accel_unit) {
    rescaling.accel = unit->to_si / imu.accel_to_si;
    imu.source.accel_unit = unit->name;
  }
  return rescaling;
}

const char* HowToLogFaster(const ImuSource& imu) {
  if (imu.format == kPx4Format) {
    return "To log faster, put a line such as \"vehicle_imu 0 1\" (topic, "
           "interval in "
           "ms, instance) for each IMU into etc/logging/logger_topics.txt on "
           "the SD "
           "card, and fly again";
  }
  if (imu.format == kArduPilotFormat) {
    return "To log faster, set the Fast IMU bit (18) of LOG_BITMASK, and fly "
           "again";
  }
  return imu.format == "CSV"
             ? "Log faster, or say --time-unit s|ms|us|ns if the rate is wrong"
             : "Publish and record faster";
}

std::string HowToUseSpeed(const std::string& path,
                          const std::vector<std::string>& topics) {
  return absl::StrCat(path, " has a speed on ", Listed(topics),
                      ", which is not used; to use it, add --odometry ", path,
                      topics.size() > 1 ? " --topic TOPIC" : "");
}

}  // namespace

struct Recording::State {
  std::vector<ImuSource> imus;
  std::vector<Rescaling> rescalings;
  std::unique_ptr<SliceSource> source;
  std::optional<SpeedDealer> speeds;
  std::vector<std::string> speed_hints;
  WarningSink warn;
  std::optional<double> start_s;
  bool gave_samples = false;
  bool ended = false;
};

Recording::Recording(std::unique_ptr<State> state) : state_(std::move(state)) {}
Recording::Recording(Recording&&) noexcept = default;
Recording& Recording::operator=(Recording&&) noexcept = default;
Recording::~Recording() = default;

absl::StatusOr<Recording> Recording::Open(const InputOptions& options) {
  absl::StatusOr<Recording> recording = OpenAny(options);
  if (recording.ok())
    RIGCAL_FORMATS_TRY(recording->CheckUsable(options.vehicle));
  return recording;
}

absl::StatusOr<Recording> Recording::OpenAny(const InputOptions& given) {
  InputOptions options = given;
  if (options.inputs.empty()) return BadOption("no INPUT is given");
  RIGCAL_FORMATS_LET(range, RangeOf(options));
  RIGCAL_FORMATS_TRY(CsvOptionsFor(options, "").status());
  auto state = std::make_unique<State>();
  std::vector<std::string> names;
  if (!options.odometry.empty()) {
    RIGCAL_FORMATS_LET(odometry, ReadOdometry(options));
    state->speeds.emplace(odometry.speeds, odometry.origin);
    names.push_back(odometry.name);
  }
  Selection selection(options);
  std::unique_ptr<LiveSource> live;
  for (const InputPath& path : NameInputs(options.inputs)) {
    RIGCAL_FORMATS_LET(input, OpenInput(path, options));
    if (input.is_collection) names.push_back(path.name);
    if (!state->speeds && !input.speed_topics.empty())
      state->speed_hints.push_back(
          HowToUseSpeed(path.path, input.speed_topics));
    selection.Add(input);
    live = std::move(input.live);
  }
  RIGCAL_FORMATS_LET(imus, selection.Finish());
  if (imus.empty()) return BadInput("the input holds no samples");

  state->warn = options.warn;
  state->start_s = options.start_s;
  std::vector<std::string> topics;
  for (InputImu& imu : imus) {
    RIGCAL_FORMATS_LET(rescaling, Rescale(imu, options));
    state->rescalings.push_back(rescaling);
    state->imus.push_back(imu.source);
    names.push_back(imu.source.name);
    topics.push_back(imu.source.topic);
  }
  RIGCAL_FORMATS_TRY(CheckFlagNames(options, names));
  if (live) {
    live->Select(topics);
    state->source = std::move(live);
  } else {
    state->source = Merge(imus, range);
  }
  return Recording(std::move(state));
}

const std::vector<ImuSource>& Recording::imus() const { return state_->imus; }

absl::Status Recording::CheckUsable(Vehicle vehicle) const {
  const std::vector<ImuSource>& imus = state_->imus;
  const int fewest = FewestImus(vehicle);
  if (std::ssize(imus) < fewest) {
    return BadInput(
        imus[0].path, " has only one IMU, ", Quoted(imus[0].name),
        ". IMUs are calibrated against each other, so give at least two "
        "that were recorded together, or add --vehicle car to place it in the "
        "vehicle that carried it");
  }
  if (imus.size() > kMaxImus) {
    return BadInput("there are ", imus.size(), " IMUs, and a rig has at most ",
                    kMaxImus, "; pick some with --topic");
  }
  const auto slow = [](const ImuSource& imu) {
    return imu.rate_hz > 0 && imu.rate_hz < kSlowestUsableHz;
  };
  if (std::ssize(imus) - std::count_if(imus.begin(), imus.end(), slow) >=
      fewest) {
    return absl::OkStatus();
  }
  const ImuSource& imu = *std::find_if(imus.begin(), imus.end(), slow);
  return BadInput(imu.path, ": ", Quoted(imu.name), " is logged at ",
                  absl::StrFormat("%.2g", imu.rate_hz),
                  " Hz, too slowly to calibrate: that needs ",
                  fewest > 1 ? "two IMUs" : "an IMU", " at 20 Hz or more. ",
                  HowToLogFaster(imu));
}

void Recording::SuggestOdometry() const {
  for (const std::string& hint : state_->speed_hints) Warn(state_->warn, hint);
}

absl::StatusOr<bool> Recording::Read(Slice& slice) {
  slice.speeds.clear();
  slice.samples.resize(state_->imus.size());
  for (std::vector<ImuSample>& samples : slice.samples) samples.clear();
  const auto filled = [&] {
    return std::any_of(slice.samples.begin(), slice.samples.end(),
                       [](const auto& samples) { return !samples.empty(); });
  };
  while (!state_->ended && !filled()) {
    RIGCAL_FORMATS_LET(more, state_->source->Read(slice));
    state_->ended = !more;
  }
  for (size_t i = 0; i < slice.samples.size(); ++i) {
    state_->rescalings[i].Apply(slice.samples[i]);
  }
  state_->gave_samples |= filled();
  if (!state_->gave_samples && state_->start_s) {
    return BadInput("there is no sample in the range from --start ",
                    *state_->start_s,
                    "; it counts seconds from the recording's first sample");
  }
  if (state_->speeds && filled()) {
    RIGCAL_FORMATS_TRY(state_->speeds->Deal(slice));
  } else if (state_->speeds) {
    state_->speeds->WarnIfUnused(state_->imus[0].name, state_->warn);
    state_->speeds.reset();
  }
  return filled();
}

std::optional<double> Recording::progress() const {
  return state_->source->progress();
}

}  // namespace rigcal::formats
