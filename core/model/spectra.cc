#include "rigcal/core/model/spectra.h"

#include <algorithm>
#include <numeric>

namespace rigcal {
namespace {

// A taper that keeps less of a block leaves too little to tell bands apart.
constexpr double kLeastKept = 0.03;
// An IMU sits a block out if its gaps would cost everyone more than this share.
constexpr double kMostLostShare = 0.6;

int CountValid(const std::vector<uint8_t>& valid) {
  return std::reduce(valid.begin(), valid.end(), 0);
}

}  // namespace

std::optional<Spectra> FormSpectra(std::span<const History* const> histories,
                                   const RigState& state) {
  const int count = std::ssize(histories);
  const double centre_s = state[0].map.epoch_s;
  const double first_s = centre_s - 1 + kFrameSpacingS / 2;
  std::vector<Frames> frames(count);
  std::vector<int> sizes(count);
  for (int n = 0; n < count; ++n) {
    if (histories[n] == nullptr) continue;
    frames[n] = FormFrames(*histories[n], state[n].map, first_s, kBlockFrames);
    sizes[n] = CountValid(frames[n].valid);
  }
  std::vector<int> sorted = sizes;
  std::ranges::sort(sorted, std::greater());
  const double needed = std::max((1 - kMostLostShare) * sorted[1], 1.0);

  // IMUs take turns to go first, so that none with many gaps is always left
  // out.
  std::vector<uint8_t> common(kBlockFrames, 1), narrowed(kBlockFrames);
  std::vector<int> imus;
  const auto turn = static_cast<int64_t>(std::abs(centre_s));
  for (int i = 0; i < count; ++i) {
    const int n = static_cast<int>((turn + i) % count);
    if (sizes[n] < needed) continue;
    std::ranges::transform(common, frames[n].valid, narrowed.begin(),
                           std::bit_and());
    if (CountValid(narrowed) < needed) continue;
    common.swap(narrowed);
    imus.push_back(n);
  }
  std::ranges::sort(imus);
  Spectra spectra{Taper(common), imus, {}};
  if (imus.size() < 2 || spectra.taper.kept() < kLeastKept) return std::nullopt;
  spectra.of_imus.reserve(imus.size());
  for (const int n : imus)
    spectra.of_imus.push_back(spectra.taper.Transform(frames[n]));
  return spectra;
}

}  // namespace rigcal
