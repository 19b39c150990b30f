#include "rigcal/core/batch/weighing.h"

#include <algorithm>
#include <utility>

namespace rigcal::batch {
namespace {

std::optional<Weighing> FitSecond(const Record& record, int second,
                                  const RigState& state) {
  const std::vector<History> histories = record.HistoriesAt(second, state);
  std::vector<const History*> usable;
  usable.reserve(histories.size());
  for (const History& history : histories)
    usable.push_back(history.empty() ? nullptr : &history);
  const std::optional<Spectra> spectra = FormSpectra(usable, state);
  if (!spectra) return std::nullopt;
  std::optional<MotionFit> fit =
      FitMotion(*spectra, state,
                Distrusted(record.seconds[second].variances, *spectra,
                           record.seconds[second].distrust));
  if (!fit) return std::nullopt;
  return Weighing{spectra->taper, *std::move(fit), Spectrum::Zero()};
}

}  // namespace

std::vector<std::optional<Weighing>> Weigh(const Record& record,
                                           std::span<const RigState> states) {
  const int count = std::ssize(states);
  std::vector<std::optional<Weighing>> weighings;
  weighings.reserve(count);
  for (int i = 0; i < count; ++i)
    weighings.push_back(FitSecond(record, i, states[i]));

  // A second is judged among its neighbours, about as the window last sees it.
  Excitation excitation;
  Segments near;
  int end = 0;
  for (int i = 0; i < count; ++i) {
    const int wanted = std::max(i + 1, 2 * Window::kStride);
    for (; end < std::min(wanted, count); ++end) {
      if (near.size() == kRememberedSegments) {
        excitation.Remember(near, 1);
        near.pop_front();
      }
      near.emplace_back();
      if (weighings[end]) near.back().motion = weighings[end]->fit.motion;
      if (near.size() > 1) near.back().held_mean = near.end()[-2].held_mean;
    }
    if (!weighings[i]) continue;
    excitation.Update(near, /*all_bands=*/true);
    weighings[i]->regressors =
        excitation.Regressors(near, static_cast<int>(near.size()) - (end - i));
  }
  return weighings;
}

}  // namespace rigcal::batch
