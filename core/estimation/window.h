// The sliding window: the last 6 to 12 segments, and a square-root prior for
// all that came before.
//
// A segment is linearized once, when it is new, and folded into a running
// elimination of the window's block-tridiagonal system; that is all the work of
// a usual second. When the estimate has moved, or the past must be revised
// because an IMU has joined, moved or misled, the window is relinearized from
// its samples and solved again. Segments are marginalized six at a time, and
// only at a point close to the estimate.
#ifndef RIGCAL_CORE_ESTIMATION_WINDOW_H_
#define RIGCAL_CORE_ESTIMATION_WINDOW_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/estimation/belief.h"
#include "rigcal/core/estimation/excitation.h"
#include "rigcal/core/estimation/flex.h"
#include "rigcal/core/estimation/noise.h"

namespace rigcal {

// What the newest segment showed.
struct SegmentNews {
  std::vector<ImuScores> scores;
  // Per IMU: the largest factor by which it was down-weighted.
  std::vector<double> strain;
};

class Window {
 public:
  Window() = default;
  explicit Window(const RigConfig& config);

  // Appends a segment one second after the last, of which `imus` gives `usable`
  // and `jolt`, and slides.
  void Open(double centre_s, std::vector<SegmentImu> imus);
  // Takes the open segment into the estimate.
  SegmentNews Update(std::span<const Track> tracks);
  // Relinearizes the window until the estimate is still. Must follow the
  // revisions below.
  void Resolve(std::span<const Track> tracks);

  // Begins estimating, with all that is known of the rig before the window.
  void Start(const Belief& prior, int anchor);
  // Sets whether the IMU is used in the segments centred from from_s to to_s.
  void SetUsable(int imu, bool usable, double from_s, double to_s);
  // Moves the IMU's estimate to `start`, in all segments, and its prior to
  // `mean`.
  void Place(int imu, const ImuState& start, const ImuState& mean);
  // Forgets the IMU's pose, by these standard deviations per axis.
  void Loosen(int imu, const Vec3& position_m, double orientation_rad);
  // Adds the knowledge that the IMU is this near its prior position.
  void Tighten(int imu, double position_m);
  // Moves the IMU's offset from the segment at from_s on, and frees it there.
  void ShiftClock(int imu, double shift_s, double from_s);

  // Undoes what a misfit from from_s on made of the IMU's biases and their
  // walks.
  void Calm(int imu, double from_s);

  // Stops using the bands of an IMU that flexes, and forgets what they said.
  void LeaveOutFlex(const BandDisagreement& flex);

  // See accel_offsets.h.
  void FreeAccelOffsets();
  bool accel_offsets_freed() const { return accel_offsets_freed_; }

  bool started() const { return started_; }
  // Whether the numbers have broken down, which only absurd samples can cause.
  bool failed() const { return failed_; }
  const Layout& layout() const { return head_.layout; }
  // With the knots of the newest segment.
  const RigState& estimate() const { return estimate_; }
  // The Cholesky factor of the estimate's information, from the last solve.
  Dense TakeFactor() { return std::move(factor_); }
  // Oldest first; the first few have been marginalized.
  const Segments& segments() const { return segments_; }
  const NoiseModel& noise() const { return noise_; }
  const FlexTest& flex() const { return flex_; }
  const Excitation& excitation() const { return excitation_; }

  void Serialize(Archive& archive);

 private:
  void Slide();
  Elimination AdvanceHeadInto(const Segment& segment);
  RigState StateAt(const Segment& segment) const;
  std::optional<MotionFit> Fit(const std::optional<Block>& block,
                               Segment& segment) const;
  Spectrum RegressorsOf(const MotionFit& fit, int index);
  std::optional<Minimum> Solve(const Belief& belief);
  void Adopt(Minimum minimum);
  void ResolveOnce(std::span<const Track> tracks);
  void UpdateLevels(std::span<const Track> tracks);
  void Keep(const Belief& belief, SquareRootPrior& prior);
  int first_live() const { return std::ssize(segments_) - live_; }

  Segments segments_;
  // How many of them are in the window.
  int live_ = 0;
  bool started_ = false;
  bool failed_ = false;
  bool accel_offsets_freed_ = false;
  int anchor_ = 0;
  // Before the window, and before its second half.
  SquareRootPrior prior_;
  SquareRootPrior next_prior_;
  // The prior and all live segments, with every knot but the last eliminated.
  Belief head_;
  RigState estimate_;
  // Where the oldest live segments were linearized.
  RigState linearized_at_;
  int seconds_since_revision_ = 0;
  int64_t slides_ = 0;
  NoiseModel noise_;
  Excitation excitation_;
  FlexTest flex_;
  Dense factor_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_WINDOW_H_
