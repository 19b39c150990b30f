// The online method's own model, solved over a whole recording with Ceres and
// automatic derivatives.
//
// The online method runs first, and decides all that is not a number to solve
// for: which samples count, the noise levels and walks, where something jumped,
// and which blocks are free. Then every second is linearized at one common
// estimate, again and again, and nothing is marginalized or forgotten. So
// biases and clocks are smoothed, and a block that was freed late, such as a
// filter, gains the seconds from before that.
//
// Only the values are solved again. States, findings, health, flags and
// standard deviations are the online method's, with all its allowances. They
// are on the safe side, as it had the same data or less.
//
// Seconds that the online method left out stay out. That includes those from
// more than a window before an IMU joined, as no test has shown that it was
// mounted and clocked then as it was later. After a move, the pose is the new
// one.
#ifndef RIGCAL_CORE_BATCH_BATCH_METHOD_H_
#define RIGCAL_CORE_BATCH_BATCH_METHOD_H_

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/sample.h"

namespace rigcal::batch {

struct Solution {
  // At the end of the recording, and what the online method made of it.
  Estimate estimate;
  Estimate online;
  // The online method's updates, each with the values that the whole recording
  // gives for its second.
  std::vector<Update> updates;
  // As the online method accepted it.
  std::optional<Estimate> accepted;
  // Of linearizing and solving. 0 if the IMUs were never aligned.
  int rounds = 0;
  // If false, all values are the online method's: the solve did not settle, or
  // ended further from them than chance explains. That is a sign of sensors or
  // a rig that the model does not fit.
  bool converged = true;
};

// Time and memory grow with the recording's length and the square of the number
// of IMUs. This keeps the memory near a gigabyte: an hour of four IMUs.
int LongestRecordingS(int imus);

class Recorder;

class Calibrator {
 public:
  static absl::StatusOr<Calibrator> Create(const RigConfig& config);

  Calibrator(Calibrator&&) noexcept;
  Calibrator& operator=(Calibrator&&) noexcept;
  ~Calibrator();

  // Takes the next samples, in one list for each IMU. Hand them over a little
  // at a time, as to the online calibrator. INVALID_ARGUMENT for another number
  // of lists; RESOURCE_EXHAUSTED once the recording is too long.
  absl::Status Add(std::span<const std::vector<ImuSample>> samples);
  // The online method's estimate so far.
  const Estimate& estimate() const;

  // Ends the recording. RESOURCE_EXHAUSTED if it is too long.
  absl::StatusOr<Solution> Solve() &&;

 private:
  explicit Calibrator(std::unique_ptr<Recorder> recorder);
  std::unique_ptr<Recorder> recorder_;
};

}  // namespace rigcal::batch

#endif  // RIGCAL_CORE_BATCH_BATCH_METHOD_H_
