#include "rigcal/core/simulation/low_pass.h"

#include <array>
#include <numbers>

#include "rigcal/core/simulation/imu_faults.h"

namespace rigcal::simulation {
namespace {

using std::numbers::sqrt2;

double CutoffRadS(const LowPassFilter& response) {
  return 2 * std::numbers::pi * response.cutoff_hz;
}

// φ₀ to φ₃, where φₖ(z) = Σ zⁿ / (n + k)! and so φₖ = 1 / k! + z φₖ₊₁.
std::array<std::complex<double>, 4> Phi(std::complex<double> z) {
  // Reach rounding for |z| < 1, where the closed form cancels.
  constexpr int kSeriesTerms = 16;
  std::array<std::complex<double>, 4> phi;
  if (std::abs(z) < 1) {
    std::complex<double> sum = 1;
    for (int n = kSeriesTerms; n > 0; --n) sum = 1.0 + sum * z / (n + 3.0);
    phi[3] = sum / 6.0;
    phi[2] = 0.5 + z * phi[3];
    phi[1] = 1.0 + z * phi[2];
    phi[0] = 1.0 + z * phi[1];
  } else {
    phi[0] = std::exp(z);
    phi[1] = (phi[0] - 1.0) / z;
    phi[2] = (phi[1] - 1.0) / z;
    phi[3] = (phi[2] - 0.5) / z;
  }
  return phi;
}

}  // namespace

SensorFilter FilterOf(const Scenario& scenario, int imu, Sensor sensor) {
  SensorFilter filter;
  for (const ImuFault& fault : FaultsOf(scenario, imu, {FaultKind::kLowPass})) {
    if (fault.sensor != sensor && fault.sensor != Sensor::kBoth) continue;
    filter = {{fault.order, fault.frequency_hz}, fault.filters_noise};
  }
  return filter;
}

double DelayOf(const LowPassFilter& response) {
  if (response.order == 0) return 0;
  return (response.order == 1 ? 1 : sqrt2) / CutoffRadS(response);
}

LowPass::LowPass(const LowPassFilter& response, const Vec3& input)
    : order_(response.order), input_(input) {
  if (order_ == 0) return;
  const double cutoff = CutoffRadS(response);
  pole_ = order_ == 1 ? Complex(-cutoff) : Complex(-cutoff, cutoff) / sqrt2;
  // The second order's is doubled, to stand for the conjugate mode too.
  residue_ = order_ == 1 ? Complex(cutoff) : Complex(0, -sqrt2 * cutoff);
  mode_ = (-1.0 / pole_) * input;
}

void LowPass::SetStep(double step_s) {
  const auto [phi0, phi1, phi2, phi3] = Phi(pole_ * step_s);
  step_s_ = step_s;
  decay_ = phi0;
  from_start_ = step_s * (phi1 - 3.0 * phi2 + 4.0 * phi3);
  from_middle_ = step_s * (4.0 * phi2 - 8.0 * phi3);
  from_end_ = step_s * (4.0 * phi3 - phi2);
}

void LowPass::Follow(double step_s, const Vec3& middle, const Vec3& end) {
  if (order_ != 0) {
    if (step_s != step_s_) SetStep(step_s);
    mode_ = decay_ * mode_ + from_start_ * input_ + from_middle_ * middle +
            from_end_ * end;
  }
  input_ = end;
}

void LowPass::Hold(double step_s, const Vec3& input) {
  input_ = input;
  Follow(step_s, input, input);
}

Vec3 LowPass::output() const {
  return order_ == 0 ? input_ : Vec3((residue_ * mode_).real());
}

}  // namespace rigcal::simulation
