#include "rigcal/core/vehicle/consensus.h"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>

#include "rigcal/core/math/statistics.h"

namespace rigcal::vehicle {
namespace {

// Beyond it, vectors in the IMU's axes are not what they were.
constexpr double kSmallTurnRad = 10 * kRadPerDeg;
// Tyres, fuel and springs move the axes so much in a stretch, and a load does
// in pitch and roll between trips.
constexpr double kCreepRad = 0.015 * kRadPerDeg;
constexpr double kLoadRad = 0.15 * kRadPerDeg;
// Of a Student-t distribution of the stretches' errors.
constexpr double kFreedom = 6;
// The model counts as that many stretches without surprise.
constexpr double kPriorSurprises = 5;
constexpr double kLargestSurprise = 9;
constexpr double kSurpriseMemory = 100;
// Of the variance of a stretch's pitch and yaw, what stretches of one kind have
// in common. So hours of highway do not feign what one town shows. Creep bounds
// how many still count.
constexpr double kSharedError = 0.08;
constexpr double kMostShared = 50;
// A road may lean the other way for minutes, so its stretches err alike.
constexpr double kLastingCrownRad = 1.2 * kRadPerDeg;
// A skid or a ferry may spoil two. A false split costs only what was known of
// the axes, so chance may make one every few days of driving.
constexpr int kFewestAfterTurn = 3;
constexpr double kSplitChi2 = 22;

Mat3 TurnCovariance(const Placement& placement) {
  return placement.covariance.bottomRightCorner<3, 3>();
}

// In the vehicle's axes.
Vec3 TurnBetween(const Mat3& from, const Mat3& to) {
  return Log(to * from.transpose());
}

Mat3 AxesOf(const Evidence& evidence) {
  return VehicleFromImu(evidence.forward, evidence.up);
}

bool IsNear(const Mat3& vehicle_from_imu, const Evidence& evidence) {
  return TurnBetween(vehicle_from_imu, AxesOf(evidence)).norm() < kSmallTurnRad;
}

// What `before` still says once the IMU has turned to where `next` has it.
Evidence Heir(Evidence before, const Placement& placement,
              const Evidence& next) {
  before.ForgetAxes(IsNear(placement.vehicle_from_imu, next));
  return before;
}

void ForgetSpeed(Evidence& evidence) {
  Values stddevs = Values::Zero();
  stddevs.segment<2>(kSpeedFactor) =
      10 * PriorStddevs().segment<2>(kSpeedFactor);
  evidence.Widen(stddevs);
}

}  // namespace

Evidence Consensus::Total(const std::optional<Evidence>& open) const {
  Evidence total = past;
  for (const auto& [evidence, weight] : recent) total.Add(evidence, weight);
  if (open) {
    Evidence oriented = *open;
    Orient(total, oriented);
    // It has yet to be weighed, and its speed may be in another unit.
    if (total.stretches > 0) ForgetSpeed(oriented);
    if (total.stretches == 0 || IsNear(AxesOf(total), oriented))
      total.Add(oriented);
  }
  if (total.advance_m < 0) total.Reverse();
  return total;
}

std::optional<Placement> Consensus::PlaceHonestly(
    const Evidence& evidence) const {
  std::optional<Placement> placement = Place(evidence);
  if (!placement) return placement;
  Vec6 growth = ((kPriorSurprises + surprise.array()) /
                 (kPriorSurprises + surprises.array()))
                    .max(1)
                    .sqrt();
  growth.tail<2>() *= std::sqrt(
      1 + kSharedError * std::clamp(evidence.stretches - 1, 0.0, kMostShared));
  placement->covariance =
      growth.asDiagonal() * placement->covariance * growth.asDiagonal();
  placement->covariance(3, 3) +=
      Square(kLastingCrownRad) / std::max(evidence.stretches, 1.0);
  return placement;
}

// All evidence must mean the same by `forward`.
void Consensus::Orient(const Evidence& total, Evidence& evidence) const {
  constexpr double kAlikeCosine = 0.7;
  double agreement = evidence.advance_m;
  if (std::abs(evidence.advance_m) < kDecisiveAdvanceM ||
      total.advance_m < kDecisiveAdvanceM) {
    for (const Evidence* other :
         {&total, recent.empty() ? &total : &recent.back().evidence}) {
      const double cosine = other->forward.dot(evidence.forward);
      if (other->stretches > 0 && std::abs(cosine) > kAlikeCosine)
        agreement = cosine;
    }
  }
  if (agreement < 0) evidence.Reverse();
}

// Another unit, tyre or source makes it another signal.
void Consensus::FollowSpeedUnit(const Placement& before,
                                const Evidence& evidence) {
  constexpr double kSureStddevs = 6;
  const std::optional<Placement> own = Place(evidence);
  if (!own ||
      std::abs(own->values[kSpeedFactor] - before.values[kSpeedFactor]) <
          kSureStddevs *
              std::hypot(own->speed_factor_stddev, before.speed_factor_stddev))
    return;
  ForgetSpeed(past);
  for (Recent& one : recent) ForgetSpeed(one.evidence);
}

double Consensus::Weigh(const Evidence& total, const Placement& before,
                        const Evidence& evidence) {
  Evidence alone = Heir(total, before, evidence), both = total;
  alone.Add(evidence);
  both.Add(evidence);
  const std::optional<Placement> own = PlaceHonestly(alone);
  const std::optional<Placement> after = Place(both);
  if (!own || !after) return 0;
  const Vec3 turn = TurnBetween(before.vehicle_from_imu, own->vehicle_from_imu);
  const double chi2 = turn.dot(
      (TurnCovariance(before) + TurnCovariance(*own)).inverse() * turn);

  Vec6 moved;
  moved << after->position_m() - before.position_m(),
      TurnBetween(before.vehicle_from_imu, after->vehicle_from_imu);
  for (int axis = 0; axis < 6 && chi2 < kSplitChi2; ++axis) {
    const double variance = before.covariance(axis, axis);
    const double expected = variance - after->covariance(axis, axis);
    if (!(expected > variance / kSurpriseMemory)) continue;
    surprise[axis] +=
        std::min(Square(moved[axis]) / expected, kLargestSurprise) -
        surprise[axis] / kSurpriseMemory;
    surprises[axis] += 1 - surprises[axis] / kSurpriseMemory;
  }
  // The cost is no quadratic that far out.
  if (!IsNear(before.vehicle_from_imu, evidence) || !(chi2 >= 0)) return 0;
  return std::min(1.0, (kFreedom + 3) / (kFreedom + chi2));
}

std::optional<Placement> Consensus::Add(Evidence evidence) {
  const Evidence total = Total();
  Orient(total, evidence);
  double weight = 1;
  if (const auto before = total.stretches > 0 ? Place(total) : std::nullopt) {
    FollowSpeedUnit(*before, evidence);
    weight = Weigh(Total(), *before, evidence);
  }
  recent.push_back({evidence, weight});
  if (total.advance_m + weight * evidence.advance_m < 0) {
    past.Reverse();
    for (Recent& one : recent) one.evidence.Reverse();
  }
  if (recent.size() > kRecentStretches) Retire(1);
  return Split();
}

void Consensus::Retire(size_t count) {
  Values creep = Values::Zero();
  creep.head<kArm>().setConstant(kCreepRad);
  for (size_t i = 0; i < count; ++i) {
    past.Add(recent[i].evidence, recent[i].weight);
    past.Widen(creep);
  }
  recent.erase(recent.begin(), recent.begin() + static_cast<int>(count));
  if (const auto placement = past.stretches > 0 ? Place(past) : std::nullopt) {
    past.forward = placement->vehicle_from_imu.row(0);
    past.up = placement->vehicle_from_imu.row(2);
  }
}

void Consensus::BeginTrip() {
  // Those that may be after a turn stay, for the next trip to go on with.
  size_t agreeing = recent.size();
  while (agreeing > 0 && recent[agreeing - 1].weight < 0.5) --agreeing;
  Retire(agreeing);
  // Widen() is along the IMU's axes, so it is done in the vehicle's.
  Information turn = Information::Identity();
  turn.block<3, 3>(kForward, kForward) = turn.block<3, 3>(kUp, kUp) =
      AxesOf(past);
  const auto rotate = [this](const Information& by) {
    const Information half = by.lazyProduct(past.information);
    past.information = half.lazyProduct(by.transpose());
    past.pull = by.lazyProduct(past.pull).eval();
  };
  Values load = Values::Zero();
  load[kForward + 2] = load[kUp + 1] = kLoadRad;
  rotate(turn);
  past.Widen(load);
  rotate(turn.transpose());
}

std::optional<Placement> Consensus::Split() {
  double best_chi2 = kSplitChi2;
  int best_onset = 0;
  std::optional<Placement> best_before;
  Evidence best_heir, earlier = past;
  for (int onset = 0; onset + kFewestAfterTurn <= std::ssize(recent); ++onset) {
    if (onset > 0)
      earlier.Add(recent[onset - 1].evidence, recent[onset - 1].weight);
    const auto before =
        earlier.stretches > 0 ? PlaceHonestly(earlier) : std::nullopt;
    if (!before) continue;
    const Evidence heir = Heir(earlier, *before, recent.back().evidence);
    Evidence later = heir;
    bool alike = true;
    for (int i = onset; i < std::ssize(recent); ++i) {
      later.Add(recent[i].evidence);
      alike &= IsNear(AxesOf(later), recent[i].evidence);
    }
    const std::optional<Placement> after = PlaceHonestly(later);
    if (!after || !alike) continue;
    const Vec3 turn =
        TurnBetween(before->vehicle_from_imu, after->vehicle_from_imu);
    const Vec3 pull =
        (TurnCovariance(*before) + TurnCovariance(*after)).inverse() * turn;
    if (!(turn.dot(pull) > best_chi2)) continue;
    // Most of them must be nearer to the new axes than to the old.
    int in_favour = 0;
    for (int i = onset; i < std::ssize(recent); ++i) {
      Evidence one = heir;
      one.Add(recent[i].evidence);
      const std::optional<Placement> own = Place(one);
      in_favour += own && 2 * pull.dot(TurnBetween(before->vehicle_from_imu,
                                                   own->vehicle_from_imu)) >
                              pull.dot(turn);
    }
    if (in_favour < kFewestAfterTurn ||
        3 * in_favour < 2 * (std::ssize(recent) - onset))
      continue;
    best_chi2 = turn.dot(pull);
    best_onset = onset;
    best_before = before;
    best_heir = heir;
  }
  if (!best_before) return std::nullopt;
  past = best_heir;
  recent.erase(recent.begin(), recent.begin() + best_onset);
  for (Recent& one : recent) one.weight = 1;
  return best_before;
}

}  // namespace rigcal::vehicle
