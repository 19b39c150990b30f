#include "rigcal/core/estimation/window.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/estimation/disturbance.h"
#include "rigcal/core/estimation/linearize.h"
#include "rigcal/core/estimation/migration.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// The window holds between one and two strides of segments.
constexpr int kStride = 6;
// Noise and excitation are judged over this many, marginalized or not.
constexpr int kRememberedSegments = 16;
// For this long after a revision, every second is solved afresh.
constexpr int kYoungS = 2;
constexpr int kMostAttempts = 4;
constexpr int kMostPasses = 8;

// Changes whose second-order effect is about a tenth of the noise.
constexpr double kLinearAngleRad = 5e-3;
constexpr double kLinearPositionM = 0.02;
constexpr double kLinearOffsetS = 3e-4;
constexpr double kLinearAccelOffsetS = 2e-3;
constexpr double kLinearGyroBiasRadS = 0.01;
// No Gauss-Newton step turns or rescales anything by more than this.
constexpr double kLargestStepRad = 0.5;
// No clock is further off than this, and frames are formed on that premise.
constexpr double kLargestSkew = 0.05;

// Mounts and scales age. Each ten minutes they take a step of this size in
// metres and radians, which also bounds the information over years.
constexpr int kSlidesPerAging = 100;
constexpr double kAgingStep = 3e-6;

// How far apart two calibrations are, in units of the linear range.
double CalibrationDistance(const RigState& a, const RigState& b) {
  double distance = 0;
  for (size_t n = 0; n < a.size(); ++n) {
    const double turn =
        std::max({(a[n].rig_from_imu - b[n].rig_from_imu).norm(),
                  (a[n].gyro_from_imu - b[n].gyro_from_imu).norm(),
                  (a[n].accel_unscale - b[n].accel_unscale).norm(),
                  (a[n].gyro_unscale - b[n].gyro_unscale).norm()});
    distance =
        std::max({distance, turn / std::numbers::sqrt2 / kLinearAngleRad,
                  (a[n].position_m - b[n].position_m).norm() / kLinearPositionM,
                  std::abs(a[n].accel_offset_s - b[n].accel_offset_s) /
                      kLinearAccelOffsetS,
                  (a[n].knot.gyro_bias - b[n].knot.gyro_bias).norm() /
                      kLinearGyroBiasRadS});
  }
  return distance;
}

// The same for two states at one knot.
double Distance(const RigState& a, const RigState& b) {
  double distance = CalibrationDistance(a, b);
  for (size_t n = 0; n < a.size(); ++n) {
    distance =
        std::max(distance, std::abs(a[n].knot.offset_s - b[n].knot.offset_s) /
                               kLinearOffsetS);
  }
  return distance;
}

// Gravity ties an accelerometer's bias tightly to its orientation and scale, in
// a way that depends on where it was linearized. Tying knots that were
// linearized apart would turn the difference into information, which feeds on
// itself, so the bias is given this much slack between them.
double RelinearizationError(const ImuState& before, const ImuState& after,
                            const Knot& knot) {
  // More than orientation and scale are likely to change by yet.
  constexpr double kFurtherChange = 0.1;
  const double turn = (before.rig_from_imu - after.rig_from_imu).norm() +
                      (before.accel_unscale - after.accel_unscale).norm();
  return kFurtherChange * (kGravityMS2 * turn +
                           (before.knot.accel_bias - knot.accel_bias).norm());
}

// No sensor is like this, so the solver has gone astray.
bool IsAbsurd(const ImuState& imu, const ImuState& before) {
  constexpr double kLeastMisalignmentTrace = 2.75;  // 29°
  return !(imu.position_m.norm() < 1e4 &&
           imu.gyro_from_imu.trace() > kLeastMisalignmentTrace &&
           std::abs(imu.knot.offset_s - before.knot.offset_s) < kHistoryS);
}

// Lets the one bias or offset that most surprises jump into this segment.
std::optional<Part> JoltWorstSurprise(const SegmentNews& news,
                                      Segment& segment) {
  // Chance exceeds these about once a week.
  constexpr double kBiasChi2 = 30;
  constexpr double kOffsetChi2 = 22;
  // Down-weighting hides a surprise, so where it is at work a hint suffices.
  constexpr double kStrainedOffsetChi2 = 5;
  constexpr double kStrained = 5;
  double worst = 1;
  double* variance = nullptr;
  double size2 = 0;
  std::optional<Part> jumped;
  for (size_t n = 0; n < news.scores.size(); ++n) {
    const auto consider = [&](Part part, StepEstimate step, double limit,
                              double& jolt) {
      if (step.chi2 / limit <= worst * (1 - 1e-3)) return;
      worst = std::max(step.chi2 / limit, 1.0);
      variance = &jolt;
      jumped = part;
      size2 = step.size2;
    };
    const ImuScores& scores = news.scores[n];
    Jolt& jolt = segment.imus[n].jolt;
    consider(kOffset, EstimateStep(scores.offset),
             news.strain[n] > kStrained ? kStrainedOffsetChi2 : kOffsetChi2,
             jolt.offset_s2);
    consider(kAccelBias, EstimateStep(scores.accel_bias), kBiasChi2,
             jolt.accel_bias);
    consider(kGyroBias, EstimateStep(scores.gyro_bias), kBiasChi2,
             jolt.gyro_bias);
  }
  if (variance != nullptr) *variance += std::min(2 * size2, 100.0);
  return jumped;
}

}  // namespace

Window::Window(const RigConfig& config)
    : estimate_(InitialState(config)),
      noise_(config),
      flex_(std::ssize(config.imus)) {
  head_.layout = LayoutOf(config);
}

void Window::Open(double centre_s, std::vector<SegmentImu> imus) {
  Slide();
  for (size_t n = 0; n < imus.size(); ++n) {
    estimate_[n].knot.offset_s += estimate_[n].knot.skew;
    imus[n].knot = estimate_[n].knot;
  }
  Segment& segment = segments_.emplace_back();
  segment.centre_s = centre_s;
  segment.imus = std::move(imus);
  if (segments_.size() > 1) segment.held_mean = segments_.end()[-2].held_mean;
  ++live_;
  ++seconds_since_revision_;
}

void Window::Slide() {
  if (segments_.size() == kRememberedSegments) {
    excitation_.Remember(segments_, 1);
    segments_.pop_front();
  }
  if (!started_) {
    live_ = std::min(live_, 2 * kStride - 2);
    return;
  }
  if (live_ == 2 * kStride) {
    prior_ = std::move(next_prior_);
    linearized_at_ = prior_.point();
    live_ = kStride;
    if (++slides_ % kSlidesPerAging == 0) {
      std::vector<Walk> aging;
      for (int n = 0; n < layout().imus; ++n) {
        for (int part = 0; part < kOffset; ++part)
          aging.push_back({layout().At(n, part), Square(kAgingStep)});
      }
      head_.Diffuse(std::move(aging));
    }
  }
  if (live_ == kStride) Keep(head_, next_prior_);
}

SegmentNews Window::Update(std::span<const Track> tracks) {
  Segment& segment = segments_.back();
  SegmentNews news{std::vector<ImuScores>(tracks.size()),
                   std::vector<double>(tracks.size(), 1)};
  const Belief before{
      layout(), head_.point, {CopyOf(head_.cost.information), head_.cost.pull}};
  bool only_biases_jumped = false;
  for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
    if (attempt > 0) head_ = before;
    AdvanceHeadInto(segment);
    head_.MoveTo(estimate_);
    const std::optional<MotionFit> fit =
        Fit(FormBlock(tracks, segment, estimate_), segment);
    Quadratic cost;
    if (fit) {
      excitation_.Update(segments_, /*all_bands=*/false);
      const Spectrum regressors = RegressorsOf(*fit, std::ssize(segments_) - 1);
      if (attempt == 0 && seconds_since_revision_ > kYoungS)
        flex_.Add(estimate_, *fit, regressors);
      cost = Linearize(layout(), head_.point, *fit, regressors,
                       accel_offsets_freed_);
      head_.Add(cost);
    }
    std::optional<Minimum> minimum = Solve(head_);
    if (!minimum) return news;
    if (fit) {
      std::vector<ImuScores> scores = ScoreSegment(layout(), cost, *minimum);
      // A jump of a bias must not explain away a change of pose.
      for (size_t n = 0; only_biases_jumped && n < scores.size(); ++n)
        scores[n].pose_and_biases = news.scores[n].pose_and_biases;
      news.scores = std::move(scores);
      for (const FitMember& member : fit->members)
        news.strain[member.imu] = member.strain;
      if (attempt == 0) noise_.UpdateWalks(news.scores);
    }
    const RigState linearized = estimate_;
    Adopt(*std::move(minimum));
    if (!fit || attempt + 1 == kMostAttempts) break;
    const std::optional<Part> jumped = JoltWorstSurprise(news, segment);
    if (!jumped && Distance(linearized, estimate_) < 1) break;
    only_biases_jumped =
        jumped && jumped != kOffset && (attempt == 0 || only_biases_jumped);
  }
  UpdateLevels(tracks);
  noise_.NoteExperience(segment);

  // Early on, the noise levels are still being learnt too.
  const bool about_to_slide = live_ == 2 * kStride;
  const bool young =
      seconds_since_revision_ <= (about_to_slide ? 2 * kStride : kYoungS);
  if (young || NoiseHasRisen(segments_, live_) ||
      CalibrationDistance(linearized_at_, estimate_) >
          (about_to_slide ? 1 : 10))
    Resolve(tracks);
  return news;
}

void Window::Resolve(std::span<const Track> tracks) {
  for (int pass = 0; pass < kMostPasses && !failed_; ++pass) {
    linearized_at_ = estimate_;
    ResolveOnce(tracks);
    if (Distance(linearized_at_, estimate_) < 1 &&
        (pass > 0 || seconds_since_revision_ > 0))
      break;
  }
}

void Window::ResolveOnce(std::span<const Track> tracks) {
  const int first = first_live();
  std::vector<std::optional<Block>> blocks;
  std::vector<std::optional<MotionFit>> fits;
  for (int i = first; i < std::ssize(segments_); ++i) {
    blocks.push_back(FormBlock(tracks, segments_[i], StateAt(segments_[i])));
    fits.push_back(Fit(blocks.back(), segments_[i]));
  }
  if (seconds_since_revision_ == 0) {
    UpdateLevels(tracks);
    for (int i = 0; i < live_; ++i)
      fits[i] = Fit(blocks[i], segments_[first + i]);
  }
  excitation_.Update(segments_, /*all_bands=*/true);

  head_ = prior_.Expand(layout());
  std::vector<Elimination> eliminations;
  for (int i = 0; i < live_; ++i) {
    const Segment& segment = segments_[first + i];
    if (i == kStride) Keep(head_, next_prior_);
    eliminations.push_back(AdvanceHeadInto(segment));
    head_.MoveTo(StateAt(segment));
    if (fits[i])
      head_.Add(Linearize(layout(), head_.point, *fits[i],
                          RegressorsOf(*fits[i], first + i),
                          accel_offsets_freed_));
  }
  std::optional<Minimum> minimum = Solve(head_);
  if (!minimum) return;
  Adopt(*std::move(minimum));
  RigState state = estimate_;
  for (int i = live_ - 1; i > 0; --i) {
    for (size_t n = 0; n < state.size(); ++n) {
      state[n].knot.offset_s -= segments_[first + i].imus[n].clock_shift_s;
    }
    state = Recover(layout(), eliminations[i], state);
    for (size_t n = 0; n < state.size(); ++n)
      segments_[first + i - 1].imus[n].knot = state[n].knot;
  }
}

Elimination Window::AdvanceHeadInto(const Segment& segment) {
  std::vector<Walk> walks;
  for (int n = 0; n < layout().imus; ++n) {
    const Jolt usual = noise_.walk(n);
    Jolt extra = segment.imus[n].jolt;
    extra.accel_bias += Square(RelinearizationError(
        head_.point[n], estimate_[n], segment.imus[n].knot));
    walks.push_back(
        {layout().At(n, kOffset), usual.offset_s2 + extra.offset_s2});
    if (n != anchor_)
      walks.push_back({layout().At(n, kSkew), noise_.skew_walk(n)});
    for (int axis = 0; axis < 3; ++axis) {
      walks.push_back({layout().At(n, kAccelBias + axis),
                       usual.accel_bias + extra.accel_bias});
      walks.push_back({layout().At(n, kGyroBias + axis),
                       usual.gyro_bias + extra.gyro_bias});
    }
  }
  Elimination elimination = head_.Advance(std::move(walks));
  for (int n = 0; n < layout().imus; ++n) {
    head_.point[n].knot.offset_s += segment.imus[n].clock_shift_s;
  }
  return elimination;
}

RigState Window::StateAt(const Segment& segment) const {
  RigState state = estimate_;
  for (size_t n = 0; n < state.size(); ++n) {
    state[n].knot = segment.imus[n].knot;
    state[n].knot.skew =
        std::clamp(state[n].knot.skew, -kLargestSkew, kLargestSkew);
  }
  return state;
}

std::optional<MotionFit> Window::Fit(const std::optional<Block>& block,
                                     Segment& segment) const {
  segment.motion.reset();
  for (SegmentImu& imu : segment.imus) imu.residuals = {};
  if (!block) return std::nullopt;
  MotionFit fit = FitMotion(*block, estimate_, noise_.VariancesIn(*block));
  if (!std::isfinite(fit.motion.coefficients.squaredNorm() +
                     fit.motion.noise.sum()))
    return std::nullopt;
  segment.motion = fit.motion;
  for (const FitMember& member : fit.members)
    segment.imus[member.imu].residuals = member.sums;
  return fit;
}

Spectrum Window::RegressorsOf(const MotionFit& fit, int index) {
  HeldMean held_mean;
  for (int i = index - 1; i >= 0 && !held_mean.set; --i) {
    if (segments_[i].motion || i == 0) held_mean = segments_[i].held_mean;
  }
  Spectrum regressors = excitation_.Regressors(fit.motion, held_mean);
  segments_[index].held_mean = held_mean;
  if (IsShock(segments_, index))
    regressors.bottomRows<kCoefficients - kBandStart[kRigidBands]>().setZero();
  return regressors;
}

std::optional<Minimum> Window::Solve(const Belief& belief) {
  std::optional<Minimum> minimum = belief.Minimize();
  failed_ |= !minimum;
  return minimum;
}

void Window::Adopt(Minimum minimum) {
  double largest = kLargestStepRad;
  for (int n = 0; n < layout().imus; ++n) {
    const auto own =
        minimum.change.segment(layout().At(n, 0), layout().stride());
    largest = std::max({largest, own.segment<3>(kOrientation).norm(),
                        own.tail(layout().stride() - kMisalignment).norm()});
  }
  estimate_ = Retract(layout(), head_.point,
                      minimum.change * (kLargestStepRad / largest));
  for (int n = 0; n < layout().imus; ++n) {
    Knot& knot = estimate_[n].knot;
    knot.skew = std::clamp(knot.skew, -kLargestSkew, kLargestSkew);
    failed_ |= IsAbsurd(estimate_[n], head_.point[n]);
    segments_.back().imus[n].knot = knot;
  }
  head_.MoveTo(estimate_);
  factor_ = std::move(minimum.factor);
}

void Window::UpdateLevels(std::span<const Track> tracks) {
  std::vector<double> rates_hz;
  for (const Track& track : tracks) rates_hz.push_back(track.rate_hz());
  noise_.UpdateLevels(segments_, rates_hz);
}

void Window::Keep(const Belief& belief, SquareRootPrior& prior) {
  std::optional<SquareRootPrior> root = SquareRootPrior::Of(belief);
  failed_ |= !root;
  if (root) prior = *std::move(root);
}

void Window::Serialize(Archive& archive) {
  archive(segments_, live_, started_, failed_, anchor_, prior_, next_prior_,
          head_, estimate_, linearized_at_, seconds_since_revision_, slides_,
          noise_, excitation_, flex_);
  if (archive.version() >= 2) return archive(accel_offsets_freed_);
  if (!started_) return;
  // Version 1 is only ever read.
  head_ = WithAccelOffsets(head_);
  for (SquareRootPrior* prior : {&prior_, &next_prior_}) {
    if (!prior->point().empty())
      Keep(WithAccelOffsets(prior->Expand(layout())), *prior);
  }
}

}  // namespace rigcal
