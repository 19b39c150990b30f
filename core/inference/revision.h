// A change to what the estimator holds to be true. Tests return revisions as
// values, and Estimator::Apply() alone carries them out.
#ifndef RIGCAL_CORE_INFERENCE_REVISION_H_
#define RIGCAL_CORE_INFERENCE_REVISION_H_

#include <cmath>
#include <optional>
#include <vector>

#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/model/rig_state.h"
#include "rigcal/core/solver/window.h"

namespace rigcal {

// Stored by number: add at the end.
enum class Standing { kWaiting, kJoined, kLost };

struct Revision {
  // Whether the IMU is used in the segments centred from from_s to to_s.
  struct Use {
    bool usable = false;
    double from_s = -INFINITY;
    double to_s = INFINITY;
  };

  // Lets the IMU's position or orientation jump, and books that as a move.
  void Move(const Key& key, Eigen::VectorXd mean, Eigen::MatrixXd root);

  // -1 if it concerns no one IMU, and then its uses hold for all.
  int imu = -1;
  std::optional<Standing> standing = {};
  std::vector<Use> uses = {};

  // Blocks to add or free, and to marginalize for good.
  std::vector<Key> freed = {};
  std::vector<Key> removed = {};
  // Changes since the last trip that are real: see rest.h. Each is added to its
  // block, booked if it is a move, and removed.
  std::vector<Key> adopted = {};
  // Where the solver should start from.
  std::vector<std::pair<Key, Eigen::VectorXd>> guesses = {};
  // How much to forget of what came before the window, for each entry.
  std::vector<std::pair<Key, double>> forgotten = {};
  // On the way into the segment centred on onset_s, or into the oldest.
  std::vector<Jump> jumps = {};
  double onset_s = -INFINITY;
  // The step evidence from this time on is spent.
  double explains_from_s = INFINITY;
};

// The window's segments are centred from oldest_s to newest_s.
struct Span {
  double oldest_s = 0;
  double newest_s = 0;
};

// What follows if the explanation is true. `rivals` are all that were weighed.
Revision RevisionFor(const RigConfig& config, const Explanation& explanation,
                     std::span<const Explanation> rivals, const Layout& layout,
                     Span window);

// Takes an IMU out, with its samples from a little before since_s on.
Revision Lose(int imu, double since_s);

// The block that sums the moves of a position or an orientation.
Key BookOf(const Key& key);

// Forgets how far the IMU has moved, as its present pose is accepted.
Revision Rebase(const std::string& imu_id);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_REVISION_H_
