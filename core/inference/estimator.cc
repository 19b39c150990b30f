#include "rigcal/core/inference/estimator.h"

#include <algorithm>
#include <utility>

#include "rigcal/core/inference/misfit.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/model/linearize.h"
#include "rigcal/core/model/priors.h"
#include "rigcal/core/saving/solver_types.h"

namespace rigcal {
namespace {

using enum Unknown;

// Of Gauss-Newton, and of explaining one second.
constexpr int kMostRounds = 8;
// No sensor is this many priors off, so the solver has gone astray.
constexpr double kAbsurdPriors = 50;
// More than orientation and scale are likely to change by yet.
constexpr double kFurtherChange = 0.1;

// How far apart two sets of values are, in units of the linear range.
double Distance(const Layout& layout, const Eigen::VectorXd& a,
                const Eigen::VectorXd& b, bool same_time) {
  const Eigen::VectorXd change = layout.Difference(a, b);
  double distance = 0;
  for (const Block& block : layout.blocks()) {
    const UnknownKind& kind = KindOf(block.key);
    if (kind.linear > 0 && (same_time || kind.rate.empty()))
      distance = std::max(distance, block.Of(change).norm() / kind.linear);
  }
  return distance;
}

bool IsAbsurd(const Layout& layout, const Eigen::VectorXd& before,
              const Eigen::VectorXd& values) {
  return std::ranges::any_of(layout.blocks(), [&](const Block& block) {
    const UnknownKind& kind = KindOf(block.key);
    if (kind.id == kOffset)
      return std::abs(values[block.column] - before[block.column]) > kHistoryS;
    return !kind.walks && kind.id != kPosition && !kind.sums_steps() &&
           kind.start != Start::kAbsent &&
           block.Of(values).norm() > kAbsurdPriors * kind.prior;
  });
}

// By what the input knows: one clock does not step against itself, and an
// accelerometer whose gain has stepped shows another gravity.
bool IsRuledOut(const Second& second, const RigState& state,
                const Explanation& step) {
  // What a few seconds of motion, and a bias, leave of gravity's size in doubt.
  constexpr double kGravityError = 0.03;
  const int imu = std::max(step.imu, 0);
  const ImuCondition& condition = second.conditions[imu];
  const Unknown id = KindOf(step.keys[0]).id;
  if (id == kPosition) {
    // Stamps that change their rate stretch the rig's time, and every arm.
    double stretch = 0, arm_m = 0;
    for (size_t n = 0; n < state.size(); ++n) {
      stretch = std::max(stretch, std::abs(second.conditions[n].rate_step));
      arm_m =
          std::max(arm_m, (state[imu].position_m - state[n].position_m).norm());
    }
    const double stretch_m = stretch * arm_m;
    return step.size.head<3>().norm() < 2 * stretch_m &&
           (step.size.size() == 3 ||
            step.size.tail<3>().norm() <
                second.config.drift_thresholds.orientation_rad);
  }
  // At rest, what is left of the motion is its noise.
  if (id == kGyroGain) return !condition.turning;
  if (id != kAccelGain) return id == kOffset && condition.shares_clock;
  const auto force = [&](int n) {
    return second.conditions[n].recent_force *
           std::abs(state[n].accel_correction.trace() / 3);
  };
  const auto contradicts = [&](double expected) {
    const double before = force(imu) / expected;
    const double after =
        before * std::abs(1 + step.size[0] / state[imu].accel_gain);
    return std::abs(std::log(after)) >
           std::abs(std::log(before)) + kGravityError;
  };
  // Another IMU feels the same motion, and 1 g tells which of the two it was.
  return contradicts(1) ||
         (step.imu >= 0 && contradicts(force(imu == 0 ? 1 : 0)));
}

// The audit is slow to see a stated scale that is off where the rig hardly
// tilts. So an accelerometer that shows another gravity than the next is tested
// in the window too.
bool FeelsOtherGravity(const Second& second, const Key& key) {
  const int imu = ImuOf(second.config, key);
  return second.config.imus[imu].accelerometer_scale &&
         std::abs(std::log(second.conditions[imu].recent_force /
                           second.conditions[imu == 0 ? 1 : 0].recent_force)) >
             2 * KindOf(kAccelScale).prior;
}

Move MoveOf(const Explanation& step) {
  const int first = Changed(step.keys[0]).kind == &KindOf(kPosition) ? 0 : 3;
  const int size = step.size.size();
  Move move;
  move.size.segment(first, size) = step.size;
  move.covariance.block(first, first, size, size) = step.covariance;
  return move;
}

}  // namespace

// What is known of the newest segment while its second lasts.
struct Estimator::Solved {
  std::optional<Solution> solution;
  std::optional<Quadratic> cost;
  std::vector<StepScores> scores;
  std::vector<Explanation> audited;
  HeldReview held;
  RestReview rest;
  // The likeliest move that is not proven.
  std::optional<Explanation> suspicion;
  // Whether it showed a change of more than what walks.
  bool revised = false;
  News news;
};

Estimator::Estimator(const RigConfig& config)
    : Estimator(config, std::vector<Member>(config.imus.size())) {}

Estimator::Estimator(const RigConfig& config, std::vector<Member> waiting)
    : roster_(std::move(waiting), 0),
      noise_(config),
      dispersion_(std::vector<Dispersion::Record>(config.imus.size())) {
  Resume(config);
}

Estimator::Estimator(const RigConfig& config, const Learnt& learnt)
    : window_(learnt.layout, learnt.belief, 0),
      segments_{{.centre_s = learnt.time_s,
                 .imus = std::vector<SegmentImu>(config.imus.size()),
                 .motion = {},
                 .held_mean = {}}},
      roster_(learnt.members, learnt.anchor),
      noise_(learnt.noise_levels),
      dispersion_(learnt.dispersions),
      audit_(config, window_, learnt.anchor) {
  if (learnt.audited) audit_.Inherit(layout(), learnt.doubts);
  Resume(config);
}

void Estimator::Resume(const RigConfig& config) {
  if (started()) {
    state_ = StateOf(config, layout(), window_.values(), centre_s());
    return;
  }
  const Layout nominal = InitialLayout(config, 0);
  state_ = StateOf(config, nominal, NominalValues(config, nominal, 0), 0);
}

News Estimator::Step(const Second& second) {
  const RigConfig& config = second.config;
  Admit(second);
  const RigState predicted = state_;
  // A clock that is found in a new trip has not stepped.
  std::vector<Standing> standings;
  standings.reserve(state_.size());
  for (int n = 0; n < std::ssize(state_); ++n)
    standings.push_back(member(n).rested ? Standing::kWaiting
                                         : member(n).standing);

  Solved solved;
  if (started() && Solve(second, solved)) Test(second, solved);
  for (const Revision& revision : roster_.Align(second, state_))
    Apply(config, revision);
  if (!started()) return {};
  if (solved.news.broke_down ||
      (window_.unsolved() > 0 && !Solve(second, solved))) {
    *this = Estimator(config);
    Admit(second);
    return {.imus = {}, .clock_steps_s = {}, .freed = {}, .broke_down = true};
  }

  News news = std::move(solved.news);
  for (int n = 0; n < std::ssize(state_); ++n) {
    const double step_s = predicted[n].map.offset_s - state_[n].map.offset_s;
    // Where stamps jitter, a gap may be counted one sample short or long.
    const SampleClock& clock = second.tracks[n].clock();
    const double least_s = clock.precise() ? 0 : clock.period_s();
    const bool stepped = std::abs(step_s) > kSmallestClockStepS + least_s &&
                         standings[n] != Standing::kWaiting &&
                         member(n).standing == Standing::kJoined &&
                         (standings[n] == Standing::kLost ||
                          roster_.ClockIsSuspect(n, second.now_s));
    news.clock_steps_s.push_back(stepped ? step_s : 0);
  }
  std::vector<Eigen::VectorXd> doubts = std::move(solved.held.doubts);
  for (const Eigen::VectorXd& doubt : audit_.doubts())
    doubts.push_back(layout().From(audit_.layout(), doubt));
  for (Eigen::VectorXd& doubt : solved.rest.doubts) {
    // An IMU may have joined since.
    if (doubt.size() == layout().size()) doubts.push_back(std::move(doubt));
  }
  news.imus = RelativeToBase(config, layout(), window_.values(),
                             {solved.solution->minimum, dispersion_, doubts},
                             kSegmentDelayS);
  if (solved.suspicion && !solved.revised)
    news.imus[solved.suspicion->imu].suspicion = MoveOf(*solved.suspicion);
  return news;
}

void Estimator::Admit(const Second& second) {
  const RigConfig& config = second.config;
  if (rest_.finished()) EndRestTest(config);
  std::vector<Jump> jumps =
      second.now_s == second.trip_start_s + 1 && second.now_s > 1
          ? BeginTrip(second)
          : Aging(second);
  if (!jumps.empty()) audit_.Follow(config, layout(), jumps);
  if (segments_.size() == kRememberedSegments) {
    excitation_.Remember(segments_, 1);
    segments_.pop_front();
  }
  Segment& segment = segments_.emplace_back();
  segment.centre_s = second.now_s - kSegmentDelayS;
  if (segments_.size() > 1) segment.held_mean = segments_.end()[-2].held_mean;
  segment.imus.reserve(state_.size());
  for (int n = 0; n < std::ssize(state_); ++n) {
    segment.imus.push_back(
        {second.conditions[n].sound && member(n).standing == Standing::kJoined,
         {}});
  }
  const std::vector<Revision> losses = roster_.NoteClocks(second);
  if (!started()) return;

  for (int n = 0; n < std::ssize(state_); ++n) {
    const std::string& id = config.imus[n].id;
    const double clock_step_s =
        roster_.ClockStepS(second, n, excitation_.turning_axes() > 0);
    if (clock_step_s > 0)
      jumps.push_back(JumpOf(KeyOf(kOffset, id), clock_step_s));
  }
  window_.Open(std::move(jumps));
  ++seconds_since_revision_;
  for (const Revision& revision : losses) Apply(config, revision);
  Resume(config);
}

// Until the estimate is still, and the stages that are about to be marginalized
// were linearized close to it.
bool Estimator::Solve(const Second& second, Solved& solved) {
  const Eigen::VectorXd before = window_.values();
  bool emptied = false;
  for (int round = 0; round < kMostRounds || window_.unsolved() > 0; ++round) {
    const Eigen::VectorXd start = window_.values();
    const bool whole = window_.unsolved() == window_.size();
    if (!SolveOnce(second, solved) ||
        IsAbsurd(layout(), before, window_.values())) {
      if (emptied) return !(solved.news.broke_down = true);
      // The prior is sound, so the window's samples must go.
      for (int n = 0; n < std::ssize(state_); ++n)
        Apply(second.config, {.imu = n, .uses = {{.usable = false}}});
      emptied = true;
      continue;
    }
    const double step = Distance(layout(), start, window_.values(), true);
    const double drift =
        Distance(layout(), window_.linearized_at(), window_.values(), whole);
    // After a revision the noise levels are still being learnt too.
    const bool young =
        seconds_since_revision_ <= (window_.full() ? window_.size() : 1);
    const bool still =
        whole ? step < 1 && (round > 0 || seconds_since_revision_ > 0)
              : !young && std::max(drift, step) < (window_.full() ? 1 : 10);
    if (still || round + 1 >= kMostRounds) break;
    window_.Reopen();
  }
  Resume(second.config);

  const RigConfig& config = second.config;
  // Next to saturation a gyro reads low, which looks just like a wrong scale.
  const bool clipped =
      std::ranges::any_of(second.tracks, [](const Track& track) {
        return 10'000 * track.counts().clipped > track.counts().samples;
      });
  solved.held =
      ReviewHeld(config, layout(), *solved.solution, dispersion_.Of(0).any(),
                 [&](const Key& key) {
                   if (KindOf(key).life.change_of) return false;
                   if (KindOf(key).sums_steps())
                     return KindOf(key).id == kAccelGain &&
                            FeelsOtherGravity(second, key) &&
                            !layout().Find(KeyOf(kAccelScale, key.owner));
                   return !(clipped && KindOf(key).id == kSharedGyroScale);
                 });
  solved.scores.assign(state_.size() + 1, {});
  if (!solved.cost) return true;
  std::vector<int> imus;
  std::vector<std::vector<const Block*>> groups;
  for (int n = 0; n < std::ssize(state_); ++n) {
    if (segments_.back().imus[n].residuals.empty()) continue;
    imus.push_back(n);
    const std::vector<Key> keys = StepScores::KeysOf(config.imus[n].id);
    groups.emplace_back().reserve(keys.size());
    for (const Key& key : keys) groups.back().push_back(layout().Find(key));
  }
  std::array<std::vector<const Block*>, kSensorSteps.size()> together;
  for (size_t i = 0; i < together.size(); ++i) {
    together[i].reserve(groups.size());
    for (const std::vector<const Block*>& group : groups)
      together[i].push_back(group[group.size() - together.size() + i]);
  }
  imus.push_back(std::ssize(state_));
  std::vector<Score> scores =
      ScoreSteps(layout(), *solved.solution, *solved.cost, groups, together);
  for (size_t i = 0; i < imus.size(); ++i)
    solved.scores[imus[i]] = StepScores(std::move(scores[i]));
  return true;
}

bool Estimator::SolveOnce(const Second& second, Solved& solved) {
  const RigConfig& config = second.config;
  const int count = window_.unsolved();
  std::vector<RigState> states;
  states.reserve(count);
  for (int age = 0; age < count; ++age)
    states.push_back(
        StateOf(config, layout(), window_.values(age), centre_s() - age));
  const std::vector<std::optional<MotionFit>> fits = Fit(second, states);
  // The audit would blame the scales for what has changed since the last trip.
  const bool unsettled =
      !ChangesIn(layout()).empty() &&
      (rest_.suspicious() || rest_.seconds() < kRememberedSegments);
  const bool audited = !solved.solution && fits[0] && !unsettled &&
                       seconds_since_revision_ >= kSegmentsOfAnEvent - 1 &&
                       excitation_.turning_axes() > 0 && audit_.Due();

  const auto cost_of = [&](int age) -> const Quadratic* {
    solved.cost.reset();
    if (!fits[age]) return nullptr;
    const Spectrum regressors = excitation_.Regressors(
        segments_, static_cast<int>(segments_.size()) - 1 - age);
    // A still second leaves the audit's clocks, and its doubts of them, free.
    if (audited && age == 0 &&
        !regressors.bottomRows(kCoefficients - kBandStart[1]).isZero(0)) {
      // Above 4 Hz, a sensor's fault cannot be told from the structure's.
      Spectrum rigid = regressors;
      rigid.bottomRows(kCoefficients - kBandStart[kRigidBands + 1]).setZero();
      solved.audited = audit_.Add(
          config, layout(), window_.values(),
          Linearize(config, audit_.layout(), states[0], *fits[0], rigid),
          dispersion_.Of(0).any());
    }
    solved.cost =
        Linearize(config, layout(), states[age], *fits[age], regressors);
    return &*solved.cost;
  };
  solved.solution = window_.Solve(
      [&](const Eigen::VectorXd& from, const Eigen::VectorXd& to) {
        return WalksOf(config, from, to);
      },
      cost_of);
  return solved.solution.has_value();
}

// Of the newest segments, one for each state.
std::vector<std::optional<MotionFit>> Estimator::Fit(
    const Second& second, std::span<const RigState> states) {
  std::vector<std::optional<Spectra>> spectra;
  std::vector<const History*> histories(state_.size());
  for (int age = 0; age < std::ssize(states); ++age) {
    for (size_t n = 0; n < histories.size(); ++n)
      histories[n] = segments_.rbegin()[age].imus[n].usable
                         ? &second.tracks[n].history()
                         : nullptr;
    spectra.push_back(FormSpectra(histories, states[age]));
  }
  std::vector<std::optional<MotionFit>> fits(states.size());
  const auto fit_all = [&] {
    const std::vector<BandTable> variances = noise_.Variances();
    for (int age = 0; age < std::ssize(states); ++age) {
      fits[age] = spectra[age] ? FitMotion(*spectra[age], states[age],
                                           Distrusted(variances, *spectra[age],
                                                      dispersion_.Distrust()))
                               : std::nullopt;
      segments_.rbegin()[age].Note(fits[age]);
    }
  };
  fit_all();
  if (seconds_since_revision_ == 0) {
    noise_.UpdateLevels(second.config, segments_, second.tracks);
    fit_all();
  }
  if (fits[0] || states.size() > 1)
    excitation_.Update(segments_, /*all_bands=*/states.size() > 1);
  return fits;
}

Eigen::VectorXd Estimator::WalksOf(const RigConfig& config,
                                   const Eigen::VectorXd& from,
                                   const Eigen::VectorXd& to) const {
  // Gravity ties an accelerometer's bias tightly to its orientation and scale,
  // in a way that depends on where it was linearized. Tying stages that were
  // linearized apart would turn the difference into information, which feeds on
  // itself, so the bias is given slack between them.
  const Eigen::VectorXd change = layout().Difference(from, to);
  std::vector<double> apart(state_.size());
  for (const Block& block : layout().blocks()) {
    const Unknown id = KindOf(block.key).id;
    if (id == kOrientation || id == kAccelScale || id == kAccelShear)
      apart[ImuOf(config, block.key)] += block.Of(change).norm();
  }
  Eigen::VectorXd stddevs = Eigen::VectorXd::Zero(layout().size());
  for (const Block& block : layout().blocks()) {
    if (!block.key.kind->walks) continue;
    const Unknown id = KindOf(block.key).id;
    const int imu = ImuOf(config, block.key);
    block.Of(stddevs).setConstant(std::hypot(
        noise_.Walk(config, imu, id),
        id == kAccelBias ? kFurtherChange * kGravityMS2 * apart[imu] : 0));
  }
  return stddevs;
}

void Estimator::Test(const Second& second, Solved& solved) {
  const std::vector<StepScores> unexplained = solved.scores;
  if (solved.cost && excitation_.turning_axes() > 0) rest_.Count(centre_s());
  for (int round = 0; round < kMostRounds && !solved.revised; ++round) {
    const std::optional<Revision> revision = Explain(second, solved);
    if (!revision) break;
    Apply(second.config, *revision);
    solved.revised = revision->explains_from_s < INFINITY;
    solved.rest = {};
    if (window_.unsolved() > 0 && !Solve(second, solved)) return;
  }
  // They rest on many seconds, so once those are there, they can wait a little.
  if (seconds_since_revision_ < kRememberedSegments ||
      seconds_since_revision_ % kSegmentsOfAnEvent == 0)
    noise_.UpdateLevels(second.config, segments_, second.tracks);
  if (solved.revised) return;
  for (int n = 0; n < std::ssize(state_); ++n) {
    const StepScores& scores = solved.scores[n];
    if (scores.empty() || unexplained[n].empty()) continue;
    for (const Unknown id : {kAccelBias, kGyroBias, kOffset}) {
      if (id != kOffset || !second.conditions[n].shares_clock)
        noise_.UpdateWalk(n, id, unexplained[n].Of(id));
    }
    dispersion_.Add(n, scores.Of(kPosition, 2));
    const bool judged = member(n).misfit_s > 0 || IsSettled(segments_, n);
    roster_.NoteFit(
        second, n, SeesOffset(segments_.back(), noise_, n),
        judged ? LastingMisfit(second.config, segments_, noise_, n) : Misfit());
  }
}

std::optional<Revision> Estimator::Explain(const Second& second,
                                           Solved& solved) {
  steps_.Add(centre_s(), solved.scores, dispersion_);
  std::vector<Explanation> all =
      ExplainByStraying(segments_, noise_, roster_.anchor());
  std::erase_if(all, [&](const Explanation& strayed) {
    return second.now_s - member(strayed.imu).cleared_s < kRememberedSegments;
  });
  // Where an IMU has strayed, the linear model says nothing.
  if (all.empty()) {
    all = steps_.Explain(second.config, dispersion_);
    std::erase_if(all, [&](const Explanation& step) {
      return IsRuledOut(second, state_, step);
    });
    solved.rest = ReviewRest(second, *solved.solution, all);
    solved.suspicion = solved.rest.suspicion;
    for (const Explanation& step : all) {
      if (step.cause == Cause::kMoved && !solved.rest.suspicion &&
          step.merit >
              (solved.suspicion ? solved.suspicion->merit : -kSignificant / 2))
        solved.suspicion = step;
    }
    std::ranges::copy(solved.held.explanations, std::back_inserter(all));
    std::ranges::copy(solved.audited, std::back_inserter(all));
  }
  const std::optional<Explanation> best = Judge(all);
  if (!best) return std::nullopt;
  if (best->cause == Cause::kMoved) {
    if (std::optional<Revision> other = roster_.Overrule(second, state_, *best))
      return other;
  }
  Revision revision =
      RevisionFor(second.config, *best, all, layout(),
                  {centre_s() - window_.size() + 1, centre_s()});
  if (best->cause == Cause::kHeldWrong) solved.news.freed = revision.freed;
  if (!revision.adopted.empty()) solved.news.adopted = best;
  return revision;
}

std::vector<double> Estimator::NextOffsetsS() const {
  std::vector<double> offsets_s;
  offsets_s.reserve(state_.size());
  for (const ImuState& imu : state_)
    offsets_s.push_back(imu.map.offset_s + imu.map.skew * (kSegmentDelayS + 1));
  return offsets_s;
}

std::optional<Learnt> Estimator::learnt() const {
  if (!started()) return std::nullopt;
  Learnt learnt{.layout = layout(),
                .belief = window_.belief(),
                .time_s = centre_s(),
                .anchor = roster_.anchor(),
                .members = {},
                .dispersions = {},
                .noise_levels = {}};
  learnt.belief.MoveTo(layout(), window_.values());
  for (int n = 0; n < std::ssize(state_); ++n) {
    learnt.members.push_back(member(n));
    learnt.dispersions.push_back(dispersion_.record(n));
    learnt.noise_levels.push_back(noise_.level(n));
  }
  for (const Eigen::VectorXd& doubt : audit_.doubts())
    learnt.doubts.push_back(layout().From(audit_.layout(), doubt));
  learnt.audited = audit_.begun();
  return learnt;
}

void Estimator::Serialize(Archive& archive) {
  archive(window_, segments_, roster_, noise_, excitation_, steps_, dispersion_,
          audit_, rest_, seconds_since_revision_);
  if (!archive.reading() || archive.failed()) return;
  const auto gains =
      std::ranges::count_if(layout().blocks(), [](const Block& block) {
        return KindOf(block.key).id == kAccelGain ||
               KindOf(block.key).id == kGyroGain;
      });
  archive.Require(gains == (started() ? ptrdiff_t{2} * archive.imus() : 0));
  archive.Require(started() == (layout().size() > 0) &&
                  started() == (audit_.layout().size() > 0) &&
                  std::ssize(segments_) >=
                      std::max<int>(window_.size(), started()) &&
                  segments_.size() <= kRememberedSegments);
}

}  // namespace rigcal
