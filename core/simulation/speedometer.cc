#include "rigcal/core/simulation/speedometer.h"

#include <cmath>

namespace rigcal::simulation {

Speedometer::Speedometer(const Scenario& scenario, const SpeedModel& model)
    : model_(model),
      faults_(FaultsOf(scenario, kAllImus,
                       {FaultKind::kSpeedStuck, FaultKind::kSpeedUnit,
                        FaultKind::kSpeedAbsent})),
      random_(Subseed(scenario.seed, kSpeedSeed)),
      phase_(random_.Uniform(0, 1)) {}

std::optional<double> Speedometer::Read(Trajectory& trajectory) {
  const double time_s = next_time_s();
  ++count_;
  const double noise = model_.noise_m_s * random_.Normal();
  double reading =
      model_.scale * trajectory.At(time_s - model_.delay_s).speed_m_s;
  // Wheels that stand give no pulses.
  if (reading != 0) reading += noise;
  if (model_.step_m_s > 0)
    reading = model_.step_m_s * std::round(reading / model_.step_m_s);
  if (!model_.is_signed) reading = std::abs(reading);

  bool stuck = false, absent = false;
  for (const ImuFault& fault : faults_) {
    if (!fault.ActiveAt(time_s)) continue;
    stuck |= fault.kind == FaultKind::kSpeedStuck;
    absent |= fault.kind == FaultKind::kSpeedAbsent;
    if (fault.kind == FaultKind::kSpeedUnit) reading *= fault.size;
  }
  if (!stuck || !held_) held_ = reading;
  return absent ? std::nullopt : held_;
}

}  // namespace rigcal::simulation
