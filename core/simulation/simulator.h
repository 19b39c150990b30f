// Turns a scenario into samples, and tells the truth about them.
#ifndef RIGCAL_CORE_SIMULATION_SIMULATOR_H_
#define RIGCAL_CORE_SIMULATION_SIMULATOR_H_

#include <cstdint>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/sample.h"
#include "rigcal/core/simulation/scenario.h"

namespace rigcal::simulation {

// For each IMU of the rig, its samples in the order in which they were taken.
using Slice = std::vector<std::vector<ImuSample>>;

// Streams in constant memory. The samples depend on the scenario alone, not on
// how time is sliced. Not thread-safe, its const methods included.
class Simulator {
 public:
  // How far behind time_s() the true biases are remembered.
  static constexpr double kBiasMemoryS = 16;

  static absl::StatusOr<Simulator> Create(Scenario scenario);

  Simulator(Simulator&&) noexcept;
  Simulator& operator=(Simulator&&) noexcept;
  ~Simulator();

  // The samples taken in the next `span_s` of true time, whatever their stamps
  // say. Valid until the next call. kForever gives all that remain.
  const Slice& Next(double span_s);
  // The speed signal's readings during the last Next().
  const std::vector<SpeedSample>& speeds() const;
  bool done() const;
  // The true time up to which samples have been given.
  double time_s() const;

  // With duration_s cut to the poses, if there are any.
  const Scenario& scenario() const;
  // What a user would know: names, stated rates and noise, and no geometry.
  // An IMU without scale errors has identity scale matrices; others have none.
  RigConfig Config() const;

  // What a perfect calibrator would report at a true time, with zero standard
  // deviations and no health. Biases are those of the nearest remembered time.
  // An offset leaves out the delay of stamps that come in bursts, and
  // includes the difference of the gyros' delays. Filters are the sensors' own,
  // except that the one with the least delay in the rig counts as none. Poses
  // in a vehicle are in the frame of its body, so a load does not change them.
  Estimate TruthAt(double time_s) const;
  // The true time, shortly before time_s(), at which the base's clock read
  // `stamp_ns`; time_s() if there is none.
  double TimeOfBaseStamp(int64_t stamp_ns) const;

 private:
  struct State;
  explicit Simulator(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_SIMULATOR_H_
