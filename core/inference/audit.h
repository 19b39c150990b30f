// Tests the blocks that are too many to carry in the window while they are
// held: stated scales and filters.
//
// The audit is a second belief that has them too, and is given only some of the
// seconds: each at first and while something is amiss, and then fewer. Between
// them it forgets all that walks.
#ifndef RIGCAL_CORE_INFERENCE_AUDIT_H_
#define RIGCAL_CORE_INFERENCE_AUDIT_H_

#include <vector>

#include "rigcal/core/inference/held.h"

namespace rigcal {

class Audit {
 public:
  Audit() = default;
  // Begins with no data, at the window's estimate.
  Audit(const RigConfig& config, const Window& window, int anchor);

  // Stands in for an audit of earlier data that had these doubts, laid out as
  // `window` is. They hold until its own are no larger.
  void Inherit(const Layout& window,
               const std::vector<Eigen::VectorXd>& doubts);

  // Whether the next second of motion is wanted.
  bool Due() { return --wait_s_ <= 0; }
  // Takes in that second, linearized for layout() at the window's values.
  std::vector<Explanation> Add(const RigConfig& config, const Layout& from,
                               const Eigen::VectorXd& values,
                               const Quadratic& cost, double dispersion);

  // Frees what the window has freed, and forgets what has jumped there.
  void Follow(const RigConfig& config, const Layout& window,
              const std::vector<Jump>& jumps);

  const Layout& layout() const { return layout_; }
  const std::vector<Eigen::VectorXd>& doubts() const { return doubts_; }
  // Whether they rest on any data.
  bool begun() const { return seconds_ > 0 || inherited_; }

  void Serialize(Archive& archive);

 private:
  Layout layout_;
  PackedBelief belief_;
  std::vector<Eigen::VectorXd> doubts_;
  int seconds_ = 0;
  bool inherited_ = false;
  int wait_s_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_AUDIT_H_
