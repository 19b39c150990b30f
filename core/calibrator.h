// The one entry point to the estimator: samples in, estimates out.
#ifndef RIGCAL_CORE_CALIBRATOR_H_
#define RIGCAL_CORE_CALIBRATOR_H_

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/sample.h"

namespace rigcal {

// Calibrates one rig, with constant time per update and constant memory.
//
// Its output depends on the samples alone: not on how they are batched, not on
// how the IMUs interleave while none lags the others by more than kMaxLagS, and
// not on a Save() and Restore() in between. Hand samples over in about the
// order in which they were taken: where clocks are unrelated or step, that
// order is the only hint of what happened together.
//
// No sample can make it fail: what is unusable is counted or becomes a finding.
// Not thread-safe.
class Calibrator {
 public:
  static constexpr double kMaxLagS = 5;

  static absl::StatusOr<Calibrator> Create(RigConfig config);
  // Continues from what Save() returned, in this or an earlier release.
  // DATA_LOSS if the bytes are damaged; FAILED_PRECONDITION if they are from a
  // later release.
  static absl::StatusOr<Calibrator> Restore(std::string_view saved);

  Calibrator(Calibrator&&) noexcept;
  Calibrator& operator=(Calibrator&&) noexcept;
  ~Calibrator();

  // Queues samples of config().imus[imu]. INVALID_ARGUMENT only if there is no
  // such IMU. Call Process() after each batch, which may span several IMUs.
  absl::Status AddSamples(int imu, std::span<const ImuSample> samples);
  // Queues the vehicle's speed, at any rate, to be handed over along with the
  // samples of its time. It is ignored unless the rig has a vehicle.
  void AddSpeeds(std::span<const SpeedSample> speeds);
  // Solves every second that the queued samples complete: one update each.
  std::vector<Update> Process();
  // At the end of a recording: solves what is queued without waiting for IMUs
  // that lag. More samples may follow. If samples were ignored as seen or
  // older, the last update says so with an event.
  std::vector<Update> Flush();

  // Says that the samples that follow come from another log or upload, and
  // starts tally() afresh. Their stamps tell whether they go on with the trip,
  // begin the next, or are older than what the rig knows and so are ignored.
  void BeginLog();
  // Says that the samples that follow are of this trip. Unless that is the
  // present one, it flushes. Those of an earlier trip are ignored.
  // INVALID_ARGUMENT unless the id is 1 to kMaxTripIdBytes of text.
  absl::StatusOr<std::vector<Update>> BeginTrip(std::string_view trip_id);
  // Of the samples since BeginLog(), or since the first.
  SampleTally tally() const;

  // Makes the present estimate the accepted calibration, which ends DRIFTED.
  // FAILED_PRECONDITION, with the reason, while it is too uncertain for that.
  absl::StatusOr<Update> Accept();
  // Forgets all that was learnt, and the accepted calibration. The sequence
  // goes on.
  Update Reset();
  // Forgets all that was learnt and seen, and goes on with `config`, which may
  // be any. The sequence goes on, and trips are counted anew. Until Accept() or
  // Reset(), its alarms stay, and so does the accepted calibration, with the
  // IMUs and the base that it had. IMUs are watched against it, by name, once
  // they are learnt again.
  absl::StatusOr<Update> Relearn(RigConfig config);
  // Changes the tolerances and thresholds, and keeps all that was learnt.
  absl::Status SetLimits(const Tolerances& tolerances,
                         const DriftThresholds& thresholds);

  // Goes on with the IMUs of `config`, which are matched by name: any may be
  // added or removed, and any be the base. The `replaced` ones have a new unit
  // in the same seat. All else that was learnt and accepted stays, and each
  // change is an event. AddSamples() then counts in the new order.
  // FAILED_PRECONDITION, with the reason, if no IMU stays, if the new base has
  // no pose to go by, or if estimate_gyro_misalignment, the vehicle or the
  // stated scale of a unit that stays differs.
  absl::StatusOr<Update> ChangeParts(
      RigConfig config, std::span<const std::string> replaced = {});

  const RigConfig& config() const;
  // The last estimate; before the first, one with sequence 0.
  const Estimate& estimate() const;
  const std::optional<Estimate>& accepted() const;

  // The whole state, queued samples included: versioned and checksummed.
  std::string Save() const;
  // About what it holds on the heap now. Cheap.
  size_t memory_bytes() const;

 private:
  struct State;
  explicit Calibrator(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_CALIBRATOR_H_
