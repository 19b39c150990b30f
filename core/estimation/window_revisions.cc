// The ways in which the window's past is revised.
#include <utility>

#include "rigcal/core/estimation/accel_offsets.h"
#include "rigcal/core/estimation/window.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Far more than an alignment is off by.
constexpr double kShiftErrorS = 0.1;

}  // namespace

void Window::Start(const Belief& prior, int anchor) {
  started_ = true;
  anchor_ = anchor;
  Keep(prior, prior_);
}

void Window::SetUsable(int imu, bool usable, double from_s, double to_s) {
  for (int i = 0; i < std::ssize(segments_); ++i) {
    Segment& segment = segments_[i];
    if (segment.centre_s < from_s || segment.centre_s > to_s) continue;
    segment.imus[imu].usable = usable;
    if (!usable) segment.imus[imu].residuals = {};
  }
}

void Window::Place(int imu, const ImuState& start, const ImuState& mean) {
  Belief prior = prior_.Expand(layout());
  // First to the minimum, so that `point` is the prior's mean.
  const std::optional<Minimum> minimum = Solve(prior);
  if (!minimum) return;
  prior.MoveTo(Retract(layout(), prior.point, minimum->change));
  prior.point[imu].position_m = mean.position_m;
  prior.point[imu].rig_from_imu = mean.rig_from_imu;
  Keep(prior, prior_);
  const Vec3 bias_change = start.knot.gyro_bias - estimate_[imu].knot.gyro_bias;
  estimate_[imu] = start;
  for (Segment& segment : segments_)
    segment.imus[imu].knot.gyro_bias += bias_change;
  seconds_since_revision_ = 0;
}

void Window::Loosen(int imu, const Vec3& position_m, double orientation_rad) {
  std::vector<Walk> walks;
  for (int axis = 0; axis < 3; ++axis) {
    if (position_m[axis] > 0)
      walks.push_back(
          {layout().At(imu, kPosition + axis), Square(position_m[axis])});
    if (orientation_rad > 0)
      walks.push_back(
          {layout().At(imu, kOrientation + axis), Square(orientation_rad)});
  }
  Belief prior = prior_.Expand(layout());
  prior.Diffuse(std::move(walks));
  if (position_m.maxCoeff() > 0) flex_.Clear();
  Keep(prior, prior_);
  seconds_since_revision_ = 0;
}

void Window::Tighten(int imu, double position_m) {
  Belief prior = prior_.Expand(layout());
  prior.cost.information.diagonal()
      .segment<3>(layout().At(imu, kPosition))
      .array() += 1 / Square(position_m);
  Keep(prior, prior_);
}

void Window::ShiftClock(int imu, double shift_s, double from_s) {
  int first = first_live();
  while (first + 1 < std::ssize(segments_) &&
         segments_[first].centre_s < from_s)
    ++first;
  segments_[first].imus[imu].jolt.offset_s2 += Square(kShiftErrorS);
  segments_[first].imus[imu].clock_shift_s += shift_s;
  for (int i = first; i < std::ssize(segments_); ++i)
    segments_[i].imus[imu].knot.offset_s += shift_s;
  estimate_[imu].knot.offset_s += shift_s;
  seconds_since_revision_ = 0;
}

void Window::Calm(int imu, double from_s) {
  for (Segment& segment : segments_) {
    SegmentImu& own = segment.imus[imu];
    if (segment.centre_s >= from_s && own.clock_shift_s == 0) own.jolt = {};
  }
  noise_.ResetWalks(imu);
}

void Window::FreeAccelOffsets() {
  Belief prior = prior_.Expand(layout());
  UntieAccelOffsets(prior);
  Keep(prior, prior_);
  flex_.Clear();
  accel_offsets_freed_ = true;
  seconds_since_revision_ = 0;
}

void Window::LeaveOutFlex(const BandDisagreement& flex) {
  // Gravity lets a wrong arm tilt the IMU by about this much per metre.
  constexpr double kTiltPerM = 0.05;
  const double size_m = 3 * flex.difference_m.norm();
  // A resonance reaches into the band below the one in which it shows.
  noise_.LimitBands(flex.imu, std::max(flex.band - 1, kRigidBands));
  Loosen(flex.imu, Vec3::Constant(size_m), kTiltPerM * size_m);
}

}  // namespace rigcal
