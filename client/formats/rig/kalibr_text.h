// Pieces of Kalibr's YAML, for rig files and exports. Each is whole lines.
#ifndef RIGCAL_CLIENT_FORMATS_RIG_KALIBR_TEXT_H_
#define RIGCAL_CLIENT_FORMATS_RIG_KALIBR_TEXT_H_

#include <span>
#include <string>

#include "rigcal/core/geometry.h"

namespace rigcal::formats {

// "[1.0, 2.0]", without a line ending.
std::string ListText(std::span<const double> numbers);
// A top-level key, in quotes unless every YAML reader takes it for text.
std::string KeyLine(const std::string& name);
// `indent` is in levels of two spaces.
std::string NumberLine(int indent, const char* key, double value);
std::string MatrixLines(int indent, const char* key, const Matrix3& matrix);
// T_i_b, with the base as the body.
std::string TransformLines(const Vector3& position_m,
                           const Quaternion& orientation);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_RIG_KALIBR_TEXT_H_
