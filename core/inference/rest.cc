#include "rigcal/core/inference/rest.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <iterator>
#include <utility>

#include "rigcal/core/inference/segment.h"
#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"
#include "rigcal/core/model/rig_state.h"
#include "rigcal/core/solver/scores.h"

namespace rigcal {
namespace {

using enum Unknown;

// Seconds of motion after which the test for steps takes over, unless the
// change is known well before. They are also how often a trip may begin.
constexpr int kLongestTestS = 300;

// Some of one IMU's changes, and how much likelier they make the data.
struct Candidate {
  int imu = 0;
  Cause cause = Cause::kMoved;
  std::vector<const Block*> blocks = {};
  double chi2 = 0;
  double log_factor = 0;
};

// The data's evidence for all changes, without their priors.
class Evidence {
 public:
  Evidence(const Layout& layout, const Solution& solution, double dispersion)
      : blocks_(ChangesIn(layout)),
        score_(ScoreHeld(layout, solution, blocks_)) {
    for (const Block* block : blocks_) {
      for (const int row : RowsOf({block}))
        score_.information(row, row) -= 1 / Square(block->key.kind->prior);
    }
    score_.pull /= dispersion;
    score_.information /= dispersion;
  }

  // With the blocks' priors, and the data counted `weight` times.
  Score Of(const std::vector<const Block*>& blocks, double weight) const {
    const std::vector<int> rows = RowsOf(blocks);
    Score part{weight * score_.pull(rows),
               weight * score_.information(rows, rows)};
    int at = 0;
    for (const Block* block : blocks) {
      part.information.diagonal().segment(at, block->size()).array() +=
          1 / Square(block->key.kind->prior);
      at += block->size();
    }
    return part;
  }

  void Weigh(Candidate& candidate, double weight) const {
    const Score part = Of(candidate.blocks, weight);
    const int count = part.pull.size(), padded = PadToLanes(count);
    Dense system = Zeros(padded, padded + kLanes);
    system.diagonal().setOnes();
    system.topLeftCorner(count, count) = part.information;
    system.col(padded).head(count) = part.pull;
    const bool sound = FactorInPlace(system);
    candidate.chi2 = sound ? system.col(padded).squaredNorm() : 0;
    candidate.log_factor =
        sound ? candidate.chi2 / 2 - system.diagonal().array().log().sum()
              : -INFINITY;
    for (const Block* block : candidate.blocks)
      candidate.log_factor -= block->size() * std::log(block->key.kind->prior);
  }

  // The largest variance of a block's entries, if all else has stayed.
  double Variance(const Block* block) const {
    return InverseOf(Of({block}, 1).information).diagonal().maxCoeff();
  }

 private:
  std::vector<int> RowsOf(const std::vector<const Block*>& blocks) const {
    std::vector<int> rows;
    for (const Block* block : blocks) {
      int first = 0;
      for (size_t b = 0; blocks_[b] != block; ++b) first += blocks_[b]->size();
      for (int i = 0; i < block->size(); ++i) rows.push_back(first + i);
    }
    return rows;
  }

  std::vector<const Block*> blocks_;
  Score score_;
};

std::vector<const Block*> Present(const RigConfig& config, const Layout& layout,
                                  int imu, std::initializer_list<Unknown> ids) {
  std::vector<const Block*> blocks;
  for (const Unknown id : ids) {
    if (const Block* block = layout.Find(KeyOf(id, config.imus[imu].id)))
      blocks.push_back(block);
  }
  return blocks;
}

std::vector<const Block*> UnitOf(const RigConfig& config, const Layout& layout,
                                 int imu) {
  return Present(config, layout, imu,
                 {kTripMisalignment, kTripAccelScale, kTripAccelShear,
                  kTripGyroScale, kTripGyroShear});
}

std::vector<Candidate> Candidates(const RigConfig& config, const Layout& layout,
                                  const std::vector<int>& imus) {
  std::vector<Candidate> candidates;
  for (const int n : imus) {
    const auto add = [&](Cause cause, std::initializer_list<Unknown> ids) {
      std::vector<const Block*> blocks = Present(config, layout, n, ids);
      if (!blocks.empty()) candidates.push_back({n, cause, std::move(blocks)});
    };
    add(Cause::kSensorChanged, {kTripMisalignment});
    if (auto unit = UnitOf(config, layout, n); !unit.empty())
      candidates.push_back({n, Cause::kSensorChanged, std::move(unit)});
    // Of a pair, whose moves mirror each other, the second is taken.
    if (imus.size() == 2 && n == imus[0]) continue;
    add(Cause::kMoved, {kTripShift});
    add(Cause::kMoved, {kTripTurn});
    add(Cause::kMoved, {kTripShift, kTripTurn});
  }
  return candidates;
}

Explanation Explain(const Evidence& evidence, const Candidate& candidate,
                    double onset_s) {
  const Score score = evidence.Of(candidate.blocks, 1);
  Explanation explanation{
      .cause = candidate.cause,
      .imu = candidate.imu,
      .onset_s = onset_s,
      .covariance = InverseOf(score.information),
      .merit = candidate.log_factor +
               std::log(kLongestTestS / kFalseAlarmIntervalS)};
  explanation.size = explanation.covariance * score.pull;
  for (const Block* block : candidate.blocks)
    explanation.keys.push_back(block->key);
  return explanation;
}

// Ageing, or another kind of motion, can feign other scales and a little
// misalignment, but not as much as lies between two units.
bool IsNewUnit(const Evidence& evidence,
               const std::vector<const Block*>& blocks) {
  if (KindOf(blocks[0]->key).id != kTripMisalignment) return false;
  const Score score = evidence.Of(blocks, 1);
  const Eigen::MatrixXd all = InverseOf(score.information);
  const Vec3 size = all.topRows<3>() * score.pull;
  const Mat3 covariance =
      all.topLeftCorner<3, 3>() +
      Square(1.5 * KindOf(kGyroScale).feigned) * Mat3::Identity();
  return Surprisal(size.dot(covariance.inverse() * size), 3) > kSignificant;
}

// What to learn anew of the `units`, the likeliest first. Empty while that
// cannot be told.
std::vector<const Block*> RenewedBlocks(const Evidence& evidence,
                                        const RigConfig& config,
                                        const Layout& layout,
                                        const std::vector<int>& units,
                                        bool known) {
  std::vector<const Block*> askew =
      Present(config, layout, units[0], {kTripMisalignment});
  if (config.estimate_gyro_misalignment &&
      !IsNewUnit(evidence, UnitOf(config, layout, units[0]))) {
    if (!known) return {};
    if (askew.empty() || !IsNewUnit(evidence, askew)) return askew;
  }
  // A misalignment may show first, but all of a new unit is new.
  std::vector<const Block*> blocks;
  for (const int n : units)
    std::ranges::copy(UnitOf(config, layout, n), std::back_inserter(blocks));
  return blocks;
}

// The IMUs that the trip has had data of, and the largest variance of their
// turns.
std::pair<std::vector<int>, double> SeenIn(const Evidence& evidence,
                                           const RigConfig& config,
                                           const Layout& layout) {
  std::vector<int> imus;
  double variance = 0;
  for (int n = 0; n < std::ssize(config.imus); ++n) {
    const std::vector<const Block*> turns =
        Present(config, layout, n, {kTripTurn, kTripMisalignment});
    double own = 0;
    bool seen =
        turns.empty() && layout.Find(KeyOf(kTripShift, config.imus[n].id));
    for (const Block* block : turns) {
      own = std::max(own, evidence.Variance(block));
      seen |= evidence.Of({block}, 1).information.trace() >
              2 * block->size() / Square(block->key.kind->prior);
    }
    if (!seen) continue;
    imus.push_back(n);
    variance = std::max(variance, own);
  }
  return {std::move(imus), variance};
}

// How the best candidate stands against those that fit about as well.
struct Contest {
  // Whether they all have its remedy.
  bool parted = true;
  bool unit_in_doubt = false;
  std::vector<int> new_units;
};

Contest ContestOf(const std::vector<Candidate>& best_first, bool pair) {
  const Candidate& best = best_first[0];
  Contest contest;
  for (const Candidate& rival : best_first) {
    if (rival.log_factor < best.log_factor - kSignificant) break;
    const bool unit = rival.cause != Cause::kMoved;
    contest.unit_in_doubt |= unit;
    // Two IMUs may never show which of them is new, and need not.
    const bool alike =
        rival.cause == best.cause && (rival.imu == best.imu || (unit && pair));
    contest.parted &= alike;
    if (alike && unit && std::ranges::count(contest.new_units, rival.imu) == 0)
      contest.new_units.push_back(rival.imu);
  }
  return contest;
}

// How far the estimate is off if the explanation is true.
Eigen::VectorXd ErrorIf(const Layout& layout, const Solution& solution,
                        const Candidate& candidate,
                        const Eigen::VectorXd& size) {
  Eigen::VectorXd error = Response(layout, solution, candidate.blocks, size);
  for (const Block* block : candidate.blocks) {
    if (const Block* changed = layout.Find(Changed(block->key)))
      changed->Of(error) += block->Of(error);
  }
  return error;
}

}  // namespace

std::vector<Key> ChangesOf(const RigConfig& config, const std::string& imu_id) {
  std::vector<Key> keys;
  for (const UnknownKind& kind : AllKinds()) {
    if (kind.life.change_of &&
        (kind.id != kTripMisalignment || config.estimate_gyro_misalignment))
      keys.push_back({imu_id, &kind});
  }
  return keys;
}

std::vector<const Block*> ChangesIn(const Layout& layout) {
  std::vector<const Block*> blocks;
  for (const Block& block : layout.blocks()) {
    if (KindOf(block.key).life.change_of) blocks.push_back(&block);
  }
  return blocks;
}

Key Changed(const Key& change) {
  const UnknownKind& kind = KindOf(change);
  return KeyOf(kind.life.change_of.value_or(kind.id), change.owner);
}

void RestTest::Count(double centre_s) {
  if (seconds_ == 0) first_s_ = centre_s;
  seconds_ = std::min(seconds_, kLongestTestS * kLongestTestS) + 1;
  credit_ = Threshold(6, 1) / (kSegmentsOfAnEvent - 0.5);
}

bool RestTest::Covers(double onset_s) const {
  return seconds_ == 0 ||
         std::abs(onset_s - first_s_ + Window::kStride) <= 2 * Window::kStride;
}

RestReview RestTest::Review(const RigConfig& config, const Layout& layout,
                            const Solution& solution,
                            const Dispersion& dispersion) {
  const int count = std::ssize(config.imus);
  for (int n = 0; n < count && seconds_ <= 1; ++n)
    dispersion_ = std::max(dispersion_, dispersion.Proven(n, kLongMemory));
  // A few seconds of another kind of motion fit any change.
  const double unproven = 1 + Square(kRememberedSegments / (seconds_ + 1.0));
  const Evidence evidence(layout, solution,
                          unproven * std::max(dispersion_, 1.0));
  const auto [imus, variance] = SeenIn(evidence, config, layout);
  std::vector<Candidate> candidates = Candidates(config, layout, imus);
  const bool overdue = seconds_ >= kLongestTestS;
  finished_ = overdue;
  if (candidates.empty()) return {};
  for (Candidate& candidate : candidates) evidence.Weigh(candidate, 1);
  std::ranges::stable_sort(candidates, std::greater(), &Candidate::log_factor);

  Candidate best = candidates[0];
  const double chi2 = std::ranges::max(candidates, {}, &Candidate::chi2).chi2;
  believed_chi2_ = std::min(chi2, believed_chi2_ + std::exchange(credit_, 0));
  suspicious_ = best.log_factor > kSignificant / 2;
  const bool known =
      overdue || (seconds_ > kLongMemory / 2 &&
                  Square(2 * kBeyondChance) * variance <
                      Square(config.drift_thresholds.orientation_rad));
  finished_ = suspicious_ ? seconds_ >= kConfirmations * kLongestTestS : known;
  if (!(best.log_factor > 0)) return {};

  RestReview review;
  const Contest contest = ContestOf(candidates, imus.size() == 2);
  review.unit_in_doubt = contest.unit_in_doubt;
  Candidate believed = best;
  if (best.cause != Cause::kMoved) {
    best.blocks =
        RenewedBlocks(evidence, config, layout, contest.new_units, known);
    if (best.blocks.empty()) return review;
    if (best.blocks.size() == 1) believed.blocks = best.blocks;
  }
  const double weight = believed_chi2_ / std::max(chi2, 1.0);
  evidence.Weigh(believed, weight);
  best.log_factor = believed.log_factor;
  Explanation explanation = Explain(evidence, best, first_s_ - Window::kStride);
  if (!explanation.size.allFinite()) return {};
  const double chance = 1 / (1 + std::exp(kSignificant - best.log_factor));
  review.doubts = {std::sqrt(chance) *
                   ErrorIf(layout, solution, best, explanation.size)};
  if (best.cause == Cause::kMoved && best.log_factor > kSignificant)
    review.suspicion = explanation;
  if (contest.parted || overdue) review.explanation = std::move(explanation);
  return review;
}

}  // namespace rigcal
