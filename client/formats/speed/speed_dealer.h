#ifndef RIGCAL_CLIENT_FORMATS_SPEED_SPEED_DEALER_H_
#define RIGCAL_CLIENT_FORMATS_SPEED_SPEED_DEALER_H_

#include <limits>
#include <memory>
#include <optional>
#include <string>

#include "rigcal/client/formats/logs/spool.h"
#include "rigcal/client/formats/merge/track.h"
#include "rigcal/client/formats/recording.h"

namespace rigcal::formats {

// Gives each slice the speeds that are stamped within its time on the base's
// clock. Where that clock steps back, as in a log of several trips, the speed's
// is expected to do so too. Wild stamps and speeds that are not finite are left
// out.
class SpeedDealer {
 public:
  // `name` is for messages.
  SpeedDealer(const std::shared_ptr<const Channel>& speeds, std::string name);

  absl::Status Deal(Slice& slice);
  // After the last slice.
  void WarnIfUnused(const std::string& base, const WarningSink& warn) const;

 private:
  struct Span {
    double from_s = std::numeric_limits<double>::infinity();
    double to_s = -std::numeric_limits<double>::infinity();
    void Include(double time_s);
  };

  // The speeds whose stamps are not wild, one by one.
  class Cursor {
   public:
    explicit Cursor(const std::shared_ptr<const Channel>& speeds);
    void Advance();

    // Empty at the end.
    std::optional<SpeedSample> speed;
    double time_s = 0;
    double previous_s = 0;
    // How often the clock has stepped back, up to and including `speed`.
    int steps = 0;
    Track track;
  };

  // Returns the slice's span on the base's clock, once that has been seen.
  std::optional<Span> FollowBase(const Slice& slice);

  std::string name_;
  Cursor next_;
  Span speed_span_;
  int speed_steps_ = 0;

  Span base_span_;
  std::optional<double> base_s_;
  double elapsed_s_ = 0;
  // The steps of the speed's clock that the base has caught up with.
  int steps_ = 0;
  bool overlapped_ = false;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_SPEED_SPEED_DEALER_H_
