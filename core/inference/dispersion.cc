#include "rigcal/core/inference/dispersion.h"

#include <Eigen/LU>
#include <algorithm>

#include "rigcal/core/inference/segment.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Of the sums, for each batch of seconds: a memory of seven minutes.
constexpr double kKeep = 0.99;
// A few seconds of motion fit any model, so scatter cannot show yet. It is
// assumed to double the covariance after this many, and to do more before.
constexpr double kSecondsToProve = 12;
// One batch counts for at most this many usual ones.
constexpr double kLargestRatio = 15;

Dispersion::Factors FactorsOf(const Dispersion::Record& record, double span_s,
                              double stddevs_off) {
  const double unproven = 1 + Square(kSecondsToProve / (record.lively_s + 1));
  // Errors that outlast a batch of seconds are like flicker noise: more data
  // lessen them, but only half as fast.
  const double growth =
      std::sqrt(std::max(span_s / (kSegmentsOfAnEvent + 1), 1.0));
  const auto factor = [&](int part) {
    const double freedom = std::max(record.freedom[part], 1.0);
    // Less some standard deviations, so that chance seldom widens anything.
    const double excess =
        record.chi2[part] / freedom - 1 - stddevs_off * std::sqrt(2 / freedom);
    return std::max(unproven, 1 + growth * excess);
  };
  return {factor(0), factor(1)};
}

}  // namespace

Dispersion::Dispersion(const std::vector<Record>& records)
    : imus_(records.size()) {
  for (size_t n = 0; n < records.size(); ++n) imus_[n].proven = records[n];
}

void Dispersion::Add(int n, const Score& pose) {
  Imu& imu = imus_[n];
  const double information = pose.information.topLeftCorner<3, 3>().trace();
  imu.information_sum += information;
  imu.information_sum2 += Square(information);
  // A second that does not place the IMU to within a nominal position's error
  // counts for less than one.
  imu.proven.lively_s =
      std::max(imu.proven.lively_s,
               Square(imu.information_sum) /
                   (imu.information_sum2 + 1 / Square(kLargestStep)));
  imu.pull += pose.pull;
  imu.information += pose.information;
  if (++imu.seconds <= kSegmentsOfAnEvent) return;

  imu.proven.chi2 = kKeep * imu.proven.chi2 + imu.recent.back().chi2;
  imu.proven.freedom = kKeep * imu.proven.freedom + imu.recent.back().freedom;
  std::shift_right(imu.recent.begin(), imu.recent.end(), 1);
  for (int part = 0; part < 2; ++part) {
    const Mat3 own = imu.information.block<3, 3>(3 * part, 3 * part);
    const Mat3 inverse =
        (own + Mat3::Identity() / Square(kLargestStep)).inverse();
    const Vec3 pull = imu.pull.segment<3>(3 * part);
    const double freedom = std::max((inverse * own).trace(), 0.0);
    imu.recent[0].freedom[part] = freedom;
    imu.recent[0].chi2[part] =
        std::clamp(pull.dot(inverse * pull), 0.0, kLargestRatio * freedom);
  }
  imu.pull.setZero();
  imu.information.setZero();
  imu.seconds = 0;
}

void Dispersion::ForgetRecent() {
  for (Imu& imu : imus_) {
    imu = {.proven = imu.proven,
           .recent = {},
           .information_sum = imu.information_sum,
           .information_sum2 = imu.information_sum2};
  }
}

void Dispersion::Unprove(int n) {
  Imu& imu = imus_[n];
  imu.proven.lively_s = std::min<double>(imu.proven.lively_s, Window::kStride);
  imu.information_sum = imu.information_sum2 = 0;
}

std::vector<double> Dispersion::Distrust() const {
  constexpr double kFirstShare = 0.03;
  std::vector<double> shares;
  shares.reserve(imus_.size());
  for (const Imu& imu : imus_) {
    const double lively_s = imu.proven.lively_s;
    shares.push_back(lively_s > 2 * kSecondsToProve
                         ? 0
                         : kFirstShare * std::exp2(-lively_s / 2));
  }
  return shares;
}

std::vector<BandTable> Distrusted(std::vector<BandTable> variances,
                                  const Spectra& spectra,
                                  const std::vector<double>& shares) {
  for (size_t i = 0; i < spectra.imus.size(); ++i) {
    const double share = shares[spectra.imus[i]];
    if (share == 0) continue;
    for (int band = 0; band < kBands; ++band) {
      // The mean holds gravity, so band 0 takes the signal of the next.
      const int measured = std::max(band, 1);
      for (int sensor = 0; sensor < kChannels; sensor += 3) {
        const auto signal = spectra.of_imus[i].block(
            kBandStart[measured], sensor, BandSize(measured), 3);
        variances[spectra.imus[i]].block<1, 3>(band, sensor).array() +=
            Square(share) * signal.cwiseAbs2().mean();
      }
    }
  }
  return variances;
}

Dispersion::Record Dispersion::record(int imu) const {
  Record all = imus_[imu].proven;
  for (const Record& batch : imus_[imu].recent) {
    all.chi2 += batch.chi2;
    all.freedom += batch.freedom;
  }
  return all;
}

Dispersion::Factors Dispersion::Of(int imu) const {
  return FactorsOf(record(imu), imus_[imu].proven.lively_s, 1.5);
}

double Dispersion::Shown(int imu) const {
  Record measured = record(imu);
  measured.lively_s = INFINITY;
  return FactorsOf(measured, 1, 2).any();
}

double Dispersion::Proven(int imu, double span_s) const {
  return FactorsOf(imus_[imu].proven, span_s, 2).any();
}

}  // namespace rigcal
