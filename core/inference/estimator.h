// One second of inference: admit the samples, fit the motion, solve the window,
// test for surprises and revise.
#ifndef RIGCAL_CORE_INFERENCE_ESTIMATOR_H_
#define RIGCAL_CORE_INFERENCE_ESTIMATOR_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/inference/audit.h"
#include "rigcal/core/inference/excitation.h"
#include "rigcal/core/inference/noise.h"
#include "rigcal/core/inference/rest.h"
#include "rigcal/core/inference/roster.h"
#include "rigcal/core/inference/steps.h"
#include "rigcal/core/inference/uncertainty.h"

namespace rigcal {

// What one second brought.
struct News {
  // Empty until two IMUs have joined.
  std::vector<RelativeImu> imus;
  // For each IMU, a step of its clock that only the motion revealed, or 0.
  std::vector<double> clock_steps_s;
  // Held blocks that the data contradicted.
  std::vector<Key> freed;
  // Changes since the last trip that have been proven, if any.
  std::optional<Explanation> adopted = {};
  // Whether the numbers broke down, which only absurd samples can cause, and
  // all that was learnt is lost.
  bool broke_down = false;
};

// What an estimator has learnt, without the state of its heuristics.
struct Learnt {
  Layout layout;
  Belief belief;
  // The rig time at which the belief's values hold.
  double time_s = 0;
  int anchor = 0;
  std::vector<Member> members;
  std::vector<Dispersion::Record> dispersions;
  std::vector<BandTable> noise_levels;
  // Whether the audit had begun, and its doubts: see Audit::Inherit().
  bool audited = false;
  std::vector<Eigen::VectorXd> doubts = {};
};

class Estimator {
 public:
  Estimator() = default;
  explicit Estimator(const RigConfig& config);
  // Goes on from what alignments have said, before any IMU has joined.
  Estimator(const RigConfig& config, std::vector<Member> waiting);
  // Goes on from what was learnt, with an empty window.
  Estimator(const RigConfig& config, const Learnt& learnt);

  // Takes in the second that ends at second.now_s.
  News Step(const Second& second);
  // What it changes is solved by the next Step().
  void Apply(const RigConfig& config, const Revision& revision);

  // Rig time less local time, one second after the last step.
  std::vector<double> NextOffsetsS() const;
  // Absent until two IMUs have joined.
  std::optional<Learnt> learnt() const;

  bool started() const { return roster_.started(); }
  // Empty until then.
  const Layout& layout() const { return window_.layout(); }
  const Window& window() const { return window_; }
  // At the newest segment.
  const RigState& state() const { return state_; }
  const Segments& segments() const { return segments_; }
  const NoiseModel& noise() const { return noise_; }
  const Dispersion& dispersion() const { return dispersion_; }
  const Member& member(int imu) const { return roster_.member(imu); }
  size_t memory_bytes() const;

  // Call Resume() after reading.
  void Serialize(Archive& archive);
  void Resume(const RigConfig& config);

 private:
  struct Solved;
  void Admit(const Second& second);
  std::vector<Jump> BeginTrip(const Second& second);
  void AllowForWarmth(const RigConfig& config);
  std::vector<Jump> Aging(const Second& second) const;
  void EndRestTest(const RigConfig& config);
  RestReview ReviewRest(const Second& second, const Solution& solution,
                        std::vector<Explanation>& steps);
  bool Solve(const Second& second, Solved& solved);
  bool SolveOnce(const Second& second, Solved& solved);
  std::vector<std::optional<MotionFit>> Fit(const Second& second,
                                            std::span<const RigState> states);
  Eigen::VectorXd WalksOf(const RigConfig& config, const Eigen::VectorXd& from,
                          const Eigen::VectorXd& to) const;
  void Test(const Second& second, Solved& solved);
  std::optional<Revision> Explain(const Second& second, Solved& solved);
  void Forget(const RigConfig& config, const Revision& revision);
  std::vector<Jump> Adopt(const RigConfig& config, const Revision& revision);
  double centre_s() const { return segments_.back().centre_s; }

  Window window_;
  Segments segments_;
  Roster roster_;
  NoiseModel noise_;
  Excitation excitation_;
  StepEvidence steps_;
  Dispersion dispersion_;
  Audit audit_;
  RestTest rest_;
  int64_t seconds_since_revision_ = 0;
  // Follows from the window.
  RigState state_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_ESTIMATOR_H_
