#ifndef RIGCAL_CLIENT_FORMATS_IO_BYTES_H_
#define RIGCAL_CLIENT_FORMATS_IO_BYTES_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>

#include "absl/strings/string_view.h"

namespace rigcal::formats {

static_assert(std::endian::native == std::endian::little);

// Takes values off the front of a record. Past its end they are zero or empty,
// and ok() turns false.
class Bytes {
 public:
  explicit Bytes(absl::string_view bytes, bool big_endian = false)
      : rest_(bytes), big_endian_(big_endian) {}

  absl::string_view Take(size_t count) {
    if (count > rest_.size()) {
      ok_ = false;
      return rest_ = {};
    }
    const absl::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return taken;
  }

  template <typename Number>
  Number Get() {
    std::array<char, sizeof(Number)> raw = {};
    const absl::string_view taken = Take(raw.size());
    std::copy(taken.begin(), taken.end(), raw.begin());
    if (big_endian_) std::reverse(raw.begin(), raw.end());
    return std::bit_cast<Number>(raw);
  }

  // After its length in 32 bits.
  absl::string_view GetString() { return Take(Get<uint32_t>()); }

  absl::string_view rest() const { return rest_; }
  bool ok() const { return ok_; }

 private:
  absl::string_view rest_;
  bool big_endian_;
  bool ok_ = true;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_IO_BYTES_H_
