// Adds up the stretches' evidence, and notices when the IMU has turned.
#ifndef RIGCAL_CORE_VEHICLE_CONSENSUS_H_
#define RIGCAL_CORE_VEHICLE_CONSENSUS_H_

#include <optional>
#include <vector>

#include "rigcal/core/vehicle/evidence.h"

namespace rigcal::vehicle {

// Farther than anyone reverses.
inline constexpr double kDecisiveAdvanceM = 60;
// A turn is looked for among so many of the last stretches.
inline constexpr int kRecentStretches = 14;

struct Consensus {
  struct Recent {
    Evidence evidence;
    // Below 1 for one that is far from the others.
    double weight = 1;
  };

  // If the last stretches show a turn, the axes are theirs alone from then on,
  // and the placement from before it is returned.
  std::optional<Placement> Add(Evidence evidence);
  // The load may be another.
  void BeginTrip();

  // With a stretch that is still going on, if there is one.
  Evidence Total(const std::optional<Evidence>& open = {}) const;
  // Its covariance has grown by as much as stretches disagree beyond it.
  std::optional<Placement> PlaceHonestly(const Evidence& evidence) const;

  Evidence past;
  // Oldest first.
  std::vector<Recent> recent;
  // Fading sums for each axis of the pose: of how far each stretch has moved
  // it, squared and over what was expected, and of their number.
  Vec6 surprise = Vec6::Zero();
  Vec6 surprises = Vec6::Zero();

 private:
  void Orient(const Evidence& total, Evidence& evidence) const;
  void FollowSpeedUnit(const Placement& before, const Evidence& evidence);
  double Weigh(const Evidence& total, const Placement& before,
               const Evidence& evidence);
  void Retire(size_t count);
  std::optional<Placement> Split();
};

}  // namespace rigcal::vehicle

#endif  // RIGCAL_CORE_VEHICLE_CONSENSUS_H_
