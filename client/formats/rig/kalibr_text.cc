#include "rigcal/client/formats/rig/kalibr_text.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "rigcal/client/formats/text/strings.h"
#include "rigcal/core/math/rotation.h"

namespace rigcal::formats {
namespace {

std::string RowLines(int indent, const char* key,
                     std::span<const double> numbers, size_t columns) {
  const std::string margin(2 * indent, ' ');
  std::string text = absl::StrCat(margin, key, ":\n");
  for (size_t i = 0; i < numbers.size(); i += columns) {
    absl::StrAppend(&text, margin, "- ", ListText(numbers.subspan(i, columns)),
                    "\n");
  }
  return text;
}

}  // namespace

std::string ListText(std::span<const double> numbers) {
  std::string text;
  for (const double number : numbers) {
    absl::StrAppend(&text, text.empty() ? "" : ", ", NumberLiteral(number));
  }
  return "[" + text + "]";
}

std::string KeyLine(const std::string& name) {
  const bool plain =
      !name.empty() && absl::ascii_isalpha(name[0]) &&
      std::all_of(name.begin(), name.end(),
                  [](char c) {
                    return absl::ascii_isalnum(c) || c == '_' || c == '/';
                  }) &&
      !absl::StrContains(" y n yes no on off true false null ",
                         " " + absl::AsciiStrToLower(name) + " ");
  return (plain ? name : StringLiteral(name)) + ":\n";
}

std::string NumberLine(int indent, const char* key, double value) {
  return absl::StrCat(std::string(2 * indent, ' '), key, ": ",
                      NumberLiteral(value), "\n");
}

std::string MatrixLines(int indent, const char* key, const Matrix3& matrix) {
  return RowLines(indent, key, matrix, 3);
}

std::string TransformLines(const Vector3& position_m,
                           const Quaternion& orientation) {
  const Mat3 imu_from_base = ToEigen(orientation).transpose();
  const Vec3 t = -imu_from_base * ToEigen(position_m);
  const Matrix3 r = ToMatrix3(imu_from_base);
  const std::array<double, 16> transform = {
      r[0], r[1], r[2], t.x(), r[3], r[4], r[5], t.y(),
      r[6], r[7], r[8], t.z(), 0,    0,    0,    1};
  return RowLines(1, "T_i_b", transform, 4);
}

}  // namespace rigcal::formats
