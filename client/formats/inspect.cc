#include "rigcal/client/formats/inspect.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "absl/strings/str_format.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/merge/track.h"
#include "rigcal/client/formats/rig_file.h"
#include "rigcal/core/calibrator.h"

namespace rigcal::formats {
namespace {

// Jitter stretches a step to less than this many periods.
constexpr double kGapPeriods = 2.5;
// No sensor reads more. Such values would only overflow the sums.
constexpr double kLargestReading = 1e100;

class Tally {
 public:
  explicit Tally(const ImuSource& source)
      : period_s_(source.rate_hz > 0 ? 1 / source.rate_hz : kLongestPauseS) {
    summary_.source = source;
  }

  void Add(const ImuSample& sample) {
    if (summary_.samples++ == 0) {
      summary_.first_stamp_ns = sample.stamp_ns;
    } else {
      AddStep(SecondsBetween(summary_.last_stamp_ns, sample.stamp_ns));
    }
    summary_.last_stamp_ns = sample.stamp_ns;
    const Vector3& w = sample.gyro_rad_s;
    const Vector3& f = sample.accel_m_s2;
    const double force = std::sqrt(f.x * f.x + f.y * f.y + f.z * f.z);
    if (!(force + std::abs(w.x) + std::abs(w.y) + std::abs(w.z) <
          kLargestReading)) {
      ++summary_.non_finite;
      return;
    }
    force_ += force;
    squares_ = {squares_.x + w.x * w.x, squares_.y + w.y * w.y,
                squares_.z + w.z * w.z};
  }

  ImuSummary Summary() const {
    ImuSummary summary = summary_;
    if (steady_s_ > 0) summary.rate_hz = steady_steps_ / steady_s_;
    const double count =
        std::max<uint64_t>(summary.samples - summary.non_finite, 1);
    summary.mean_accel_m_s2 = force_ / count;
    summary.excitation_rad_s = {std::sqrt(squares_.x / count),
                                std::sqrt(squares_.y / count),
                                std::sqrt(squares_.z / count)};
    return summary;
  }

 private:
  void AddStep(double step_s) {
    if (step_s < 0 || step_s > kLongestPauseS) {
      ++summary_.stamp_jumps;
      // Two samples that changed places take no time away.
      if (step_s > -kJumpS && step_s < 0) summary_.duration_s += step_s;
      return;
    }
    summary_.duration_s += step_s;
    if (step_s == 0) ++summary_.repeated_stamps;
    // Samples that came in a burst account for the wait after it.
    if (step_s > (kGapPeriods + burst_) * period_s_) {
      ++summary_.gaps;
      summary_.longest_gap_s = std::max(summary_.longest_gap_s, step_s);
    } else {
      ++steady_steps_;
      steady_s_ += step_s;
    }
    burst_ = step_s < period_s_ / 2 ? burst_ + 1 : 0;
  }

  double period_s_;
  ImuSummary summary_;
  uint64_t burst_ = 0;
  uint64_t steady_steps_ = 0;
  double steady_s_ = 0;
  double force_ = 0;
  Vector3 squares_;
};

// The calibrator itself is the judge.
class Trial {
 public:
  explicit Trial(Calibrator calibrator) : calibrator_(std::move(calibrator)) {}

  absl::Status Add(const Slice& slice) {
    calibrator_.AddSpeeds(slice.speeds);
    for (size_t i = 0; i < slice.samples.size(); ++i) {
      RIGCAL_FORMATS_TRY(calibrator_.AddSamples(i, slice.samples[i]));
    }
    elapsed_s_ = slice.elapsed_s;
    calibrator_.Process();
    NoteState();
    return absl::OkStatus();
  }

  void Conclude(Inspection& inspection) {
    calibrator_.Flush();
    NoteState();
    const Health& health = calibrator_.estimate().health;
    inspection.findings = health.findings;
    inspection.will_calibrate = health.state == CalibrationState::kCalibrated;
    inspection.verdict =
        inspection.will_calibrate
            ? absl::StrFormat(
                  "This recording will calibrate, from about %.0f s on.",
                  calibrated_s_.value_or(0))
            : absl::StrCat("This recording will not calibrate: it ends ",
                           std::string(Name(health.state)),
                           health.findings.empty() ? Remedy() : ".");
  }

 private:
  const char* Remedy() const {
    return calibrator_.config().vehicle == Vehicle::kNone
               ? ". Record for longer, turning the rig about all three axes."
               : ". Drive for longer, with turns and stops.";
  }

  void NoteState() {
    if (calibrator_.estimate().health.state != CalibrationState::kCalibrated) {
      calibrated_s_.reset();
    } else if (!calibrated_s_) {
      calibrated_s_ = elapsed_s_;
    }
  }

  Calibrator calibrator_;
  double elapsed_s_ = 0;
  std::optional<double> calibrated_s_;
};

// The verdict, if it is the recording that is at fault.
absl::StatusOr<std::string> Refusal(const Recording& recording,
                                    const absl::Status& fault) {
  const absl::Status in_vehicle = recording.CheckUsable(Vehicle::kCar);
  if (fault != recording.CheckUsable() && fault != in_vehicle) return fault;
  if (recording.imus().size() == 1 && in_vehicle.ok()) {
    return "This recording has only one IMU, which is enough to place it in a "
           "vehicle. If it is of a drive, add --vehicle car to see whether it "
           "will calibrate.";
  }
  return absl::StrCat(
      "This recording will not calibrate: ",
      (recording.imus().size() == 1 ? in_vehicle : fault).message(), ".");
}

}  // namespace

absl::StatusOr<Inspection> Inspect(
    const InputOptions& options, const std::vector<std::string>& rig_paths,
    const std::function<void(double)>& on_progress) {
  RIGCAL_FORMATS_LET(recording, Recording::OpenAny(options));
  Inspection inspection;
  std::optional<Trial> trial;
  const absl::StatusOr<RigConfig> config =
      LoadUsableConfig(rig_paths, recording, options);
  if (config.ok()) {
    RIGCAL_FORMATS_LET(calibrator, Calibrator::Create(*config));
    trial.emplace(std::move(calibrator));
  } else {
    RIGCAL_FORMATS_LET(verdict, Refusal(recording, config.status()));
    inspection.verdict = verdict;
  }
  std::vector<Tally> tallies(recording.imus().begin(), recording.imus().end());
  for (Slice slice;;) {
    RIGCAL_FORMATS_LET(more, recording.Read(slice));
    if (!more) break;
    for (size_t i = 0; i < tallies.size(); ++i) {
      for (const ImuSample& sample : slice.samples[i]) tallies[i].Add(sample);
    }
    if (trial) RIGCAL_FORMATS_TRY(trial->Add(slice));
    if (const auto share = recording.progress(); share && on_progress)
      on_progress(*share);
  }
  for (const Tally& tally : tallies) inspection.imus.push_back(tally.Summary());
  if (trial) trial->Conclude(inspection);
  return inspection;
}

}  // namespace rigcal::formats
