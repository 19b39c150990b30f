#include "rigcal/core/saving/old_moves.h"

#include <algorithm>
#include <optional>

#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"
#include "rigcal/core/model/priors.h"
#include "rigcal/core/saving/old_belief.h"

namespace rigcal {
namespace {

using enum Unknown;

// An IMU's pose as a witness sees it that has not moved, in the rig's axes.
struct Seen {
  Vec3 arm_m;
  Mat3 rig_from_imu;
  Mat3 arm_covariance;
  Mat3 rotation_covariance;
};

Seen SeenBy(const OldPose& witness, const Mat3& rig_from_witness,
            const OldPose& imu) {
  const Mat3 rig_from_base = rig_from_witness * witness.rotation.transpose();
  const auto turned = [](const Mat3& by, const Mat3& covariance) -> Mat3 {
    return by * covariance * by.transpose();
  };
  const Vec3 arm_m = rig_from_base * (imu.position_m - witness.position_m);
  return {arm_m, rig_from_base * imu.rotation,
          turned(rig_from_base,
                 imu.position_covariance + witness.position_covariance) +
              turned(Hat(arm_m) * rig_from_base, witness.rotation_covariance),
          turned(rig_from_base,
                 imu.rotation_covariance + witness.rotation_covariance)};
}

bool IsSignificant(const Vec3& size, const Mat3& covariance) {
  const double chi2 = SmallChi2(size.data(), covariance.data(), 3, 3, 0);
  return chi2 > 0 && Surprisal(chi2, 3) > 2 * kSignificant;
}

// From an IMU's reference to where it is now.
struct Distance {
  Seen reference;
  Vec3 shift_m;
  Vec3 turn_rad;
  bool shifted = false;
  bool turned = false;
};

Distance DistanceOf(const OldState& old, int imu, int witness) {
  const OldImu &own = old.imus[imu], &other = old.imus[witness];
  const Mat3& rig_from_witness = other.values.rig_from_imu;
  // The base's reference is the identity.
  const Seen then = SeenBy(other.reference.value_or(OldPose()),
                           rig_from_witness, own.reference.value_or(OldPose()));
  Distance distance{
      then, own.values.position_m - other.values.position_m - then.arm_m,
      Log(own.values.rig_from_imu * then.rig_from_imu.transpose())};
  if (!own.pose || !other.pose) return distance;
  const Seen now = SeenBy(*other.pose, rig_from_witness, *own.pose);
  distance.shifted =
      IsSignificant(distance.shift_m, now.arm_covariance + then.arm_covariance);
  distance.turned = IsSignificant(
      distance.turn_rad, now.rotation_covariance + then.rotation_covariance);
  return distance;
}

// The IMU without an alarm from which the fewest others have moved away. That
// is the base, unless they have all moved with each other.
int ChooseWitness(const OldState& old) {
  int best = 0;
  std::optional<int> fewest;
  for (int witness = 0; witness < std::ssize(old.imus); ++witness) {
    const OldImu& imu = old.imus[witness];
    if (!WasWatched(old, witness) || imu.moved || (witness > 0 && !imu.pose))
      continue;
    int away = 0;
    for (int n = 0; n < std::ssize(old.imus); ++n) {
      if (n == witness || !WasWatched(old, n)) continue;
      const Distance distance = DistanceOf(old, n, witness);
      away += distance.shifted || distance.turned;
    }
    if (fewest && away >= *fewest) continue;
    best = witness;
    fewest = away;
  }
  return best;
}

// A change of a block enters a move through this matrix.
struct Term {
  Key key;
  Mat3 slope;
};

// Adds a block that equals the terms' sum, but for the reference's error.
void Book(const RigConfig& config, const Key& book, const Vec3& size,
          Mat3 covariance, std::vector<Term> terms, Learnt& learnt) {
  const Layout layout = With(config, learnt.layout, {book});
  learnt.belief.Rearrange(learnt.layout, layout);
  learnt.layout = layout;
  const int first = layout.Find(book)->column;
  for (int i = 0; i < 3; ++i) {
    learnt.belief.point[first + i] = size[i];
    learnt.belief.cost.information(first + i, first + i) = 0;
    covariance(i, i) += Square(book.kind->prior);
  }
  const Mat3 root = RootOf(InverseOf(covariance));
  terms.push_back({book, -Mat3::Identity()});
  for (int row = 0; row < 3; ++row) {
    Direction sum;
    for (const Term& term : terms) {
      for (int i = 0; i < 3; ++i)
        sum.emplace_back(layout.Find(term.key)->column + i,
                         root.col(row).dot(term.slope.col(i)));
    }
    ConstrainChange(sum, learnt.belief);
  }
}

}  // namespace

bool WasWatched(const OldState& old, int imu) {
  const auto joined = [&](int n) {
    return old.started && old.imus[n].member.standing != 0;
  };
  for (int n = 1; n < std::ssize(old.imus); ++n) {
    // The base is watched as soon as any other IMU is.
    if ((imu == 0 || imu == n) && old.imus[n].reference && joined(n))
      return joined(0);
  }
  return false;
}

void BookOldMoves(const OldState& old, Learnt& learnt) {
  const int witness = ChooseWitness(old);
  const auto key = [&](Unknown id, int imu) {
    return KeyOf(id, old.config.imus[imu].id);
  };
  const Mat3 same = Mat3::Identity();
  for (int n = 0; n < std::ssize(old.imus); ++n) {
    if (n == witness || !WasWatched(old, n)) continue;
    const Distance distance = DistanceOf(old, n, witness);
    const Seen& then = distance.reference;
    // A change of the base was noted for all the others.
    const bool noted =
        old.imus[n].moved || (witness == 0 ? old.imus[n].changed : n == 0);
    if (noted || distance.shifted) {
      Book(old.config, key(kShift, n), distance.shift_m, then.arm_covariance,
           {{key(kPosition, n), same},
            {key(kPosition, witness), -same},
            {key(kOrientation, witness), Hat(then.arm_m)}},
           learnt);
    }
    if (noted || distance.turned) {
      Book(old.config, key(kTurn, n), distance.turn_rad,
           then.rotation_covariance,
           {{key(kOrientation, n), same},
            {key(kOrientation, witness), -Exp(distance.turn_rad)}},
           learnt);
    }
  }
}

}  // namespace rigcal
