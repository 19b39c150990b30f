#include "rigcal/client/formats/csv/units.h"

#include <algorithm>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "rigcal/client/formats/text/strings.h"

namespace rigcal::formats {
namespace {

struct Spellings {
  Quantity quantity;
  Unit unit;
  // As Squeezed() leaves them, each between spaces.
  absl::string_view words;
};

constexpr Spellings kSpellings[] = {
    {Quantity::kTime, kSeconds, " s sec secs second seconds "},
    {Quantity::kTime, kMilliseconds,
     " ms msec msecs milli millis millisec millisecond milliseconds "},
    {Quantity::kTime, kXsensTicks, " 100us "},
    {Quantity::kTime, kMicroseconds,
     " us usec usecs micro micros microsec microsecond microseconds "},
    {Quantity::kTime, kNanoseconds,
     " ns nsec nsecs nano nanos nanosec nanosecond nanoseconds "},
    {Quantity::kGyro, kRadiansPerSecond,
     " rad rads rads1 radsec radps radians radianss radianssec radianssecond "},
    {Quantity::kGyro, kDegreesPerSecond,
     " deg degs degs1 degsec degps dps degrees degreess degreesec degreessec "
     "degreessecond grads "},
    {Quantity::kGyro, {"mrad/s", 1e-3}, " mrads mrads1 "},
    {Quantity::kGyro, {"mdeg/s", 1e-3 * kRadiansPerDegree}, " mdps mdegs "},
    {Quantity::kAccel, kMetersPerSecondSquared,
     " ms2 mss mps2 mpss msec2 meterss2 meterssecond2 "},
    {Quantity::kAccel, {"g", kStandardGravityMS2}, " g gs "},
    {Quantity::kAccel, {"mg", 1e-3 * kStandardGravityMS2}, " mg millig "},
    {Quantity::kAccel, {"ft/s2", 0.3048}, " fts2 "},
    {Quantity::kSpeed, kMetersPerSecond,
     " ms ms1 mps msec meterss metress meterssecond metressecond "},
    {Quantity::kSpeed,
     {"km/h", 1 / 3.6},
     " kmh kmh1 kph kmph kmhr kmhour kilometershour kilometreshour "},
    {Quantity::kSpeed, {"mph", 0.44704}, " mph mih mihr mileshour "},
    {Quantity::kSpeed, {"knots", 1852.0 / 3600}, " kn kt kts knot knots "},
    {Quantity::kSpeed, {"ft/s", 0.3048}, " fts fps ftsec feetsecond "},
    {Quantity::kSpeed, {"cm/s", 1e-2}, " cms cmps "},
    {Quantity::kSpeed, {"mm/s", 1e-3}, " mms mmps "},
};

// Lower-case letters and digits alone. Other non-ASCII text is kept, so that it
// matches nothing.
std::string Squeezed(absl::string_view text) {
  std::string plain = absl::AsciiStrToLower(ToUtf8(text));
  absl::StrReplaceAll({{"per", ""}}, &plain);
  if (!std::all_of(plain.begin(), plain.end(), absl::ascii_isascii)) {
    // The last four are °, ² and µ in DOS's and old Macs' code pages, as
    // Windows-1252 reads them.
    absl::StrReplaceAll({{"°", "deg"},
                         {"º", "deg"},
                         {"˚", "deg"},
                         {"µ", "u"},
                         {"μ", "u"},
                         {"Μ", "u"},
                         {"²", "2"},
                         {"¹", "1"},
                         {"⁻", ""},
                         {"−", ""},
                         {"·", ""},
                         {"／", ""},
                         {"Â", ""},
                         {"ø", "deg"},
                         {"¡", "deg"},
                         {"ý", "2"},
                         {"æ", "u"}},
                        &plain);
  }
  // A question mark stays: the sign lost in saving may have been a micro.
  std::erase_if(plain, [](char c) {
    return absl::ascii_isascii(c) && !absl::ascii_isalnum(c) && c != '?';
  });
  return plain;
}

}  // namespace

std::optional<Unit> ParseUnit(Quantity quantity, absl::string_view text) {
  const std::string word = " " + Squeezed(text) + " ";
  for (const Spellings& spellings : kSpellings) {
    if (spellings.quantity == quantity &&
        absl::StrContains(spellings.words, word)) {
      return spellings.unit;
    }
  }
  return std::nullopt;
}

const char* UnitFlag(Quantity quantity) {
  switch (quantity) {
    case Quantity::kTime:
      return "--time-unit s|ms|us|ns";
    case Quantity::kGyro:
      return "--gyro-unit rad/s|deg/s";
    case Quantity::kSpeed:
      return "m/s, km/h, mph or knots in the header";
    case Quantity::kAccel:
      break;
  }
  return "--accel-unit m/s2|g";
}

}  // namespace rigcal::formats
