// An Inspection for people and for programs.
#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "rigcal/client/formats/csv/units.h"
#include "rigcal/client/formats/inspect.h"
#include "rigcal/client/formats/text/strings.h"

namespace rigcal::formats {
namespace {

using Line = std::vector<std::string>;

size_t Width(const std::string& text) {
  return std::count_if(text.begin(), text.end(),
                       [](char c) { return (c & 0xC0) != 0x80; });
}

// The first column is flush left, and the others flush right.
std::string Table(const std::vector<Line>& lines) {
  std::vector<size_t> widths(lines[0].size());
  for (const Line& line : lines) {
    for (size_t i = 0; i < line.size(); ++i)
      widths[i] = std::max(widths[i], Width(line[i]));
  }
  std::string text;
  for (const Line& line : lines) {
    for (size_t i = 0; i < line.size(); ++i) {
      const std::string padding(widths[i] - Width(line[i]), ' ');
      text += i == 0 ? line[i] + padding : "  " + padding + line[i];
    }
    text += "\n";
  }
  return text;
}

Line TableLine(const ImuSummary& imu) {
  const Vector3& w = imu.excitation_rad_s;
  return {Printable(imu.source.name),
          absl::StrCat(imu.samples),
          absl::StrFormat("%.1f s", imu.duration_s),
          absl::StrFormat("%.1f Hz", imu.rate_hz),
          imu.gaps == 0 ? "0"
                        : absl::StrFormat("%d, up to %.2f s", imu.gaps,
                                          imu.longest_gap_s),
          absl::StrFormat("%.2f m/s²", imu.mean_accel_m_s2),
          absl::StrFormat("%5.1f %5.1f %5.1f °/s", w.x / kRadiansPerDegree,
                          w.y / kRadiansPerDegree, w.z / kRadiansPerDegree)};
}

std::string Origin(const ImuSummary& imu) {
  const ImuSource& source = imu.source;
  std::string text = absl::StrCat(
      source.name, ": ", source.topic, source.topic.empty() ? "" : " in ",
      source.path, " (", source.format, "; units ", source.time_unit, ", ",
      source.gyro_unit, ", ", source.accel_unit, ")");
  const std::pair<const char*, uint64_t> oddities[] = {
      {"repeated stamps", imu.repeated_stamps},
      {"stamp jumps", imu.stamp_jumps},
      {"non-finite samples", imu.non_finite}};
  for (const auto& [name, count] : oddities) {
    if (count > 0) absl::StrAppend(&text, "; ", name, ": ", count);
  }
  return Printable(text) + "\n";
}

// As in proto3's JSON, 64-bit integers are strings.
std::string ImuJson(const ImuSummary& imu) {
  const ImuSource& source = imu.source;
  const auto integer = [](auto value) {
    return absl::StrCat("\"", value, "\"");
  };
  const Vector3& w = imu.excitation_rad_s;
  const std::pair<const char*, std::string> members[] = {
      {"imu_id", StringLiteral(source.name)},
      {"topic", StringLiteral(source.topic)},
      {"path", StringLiteral(source.path)},
      {"format", StringLiteral(source.format)},
      {"time_unit", StringLiteral(source.time_unit)},
      {"gyro_unit", StringLiteral(source.gyro_unit)},
      {"accel_unit", StringLiteral(source.accel_unit)},
      {"samples", integer(imu.samples)},
      {"first_stamp_ns", integer(imu.first_stamp_ns)},
      {"last_stamp_ns", integer(imu.last_stamp_ns)},
      {"duration_s", NumberLiteral(imu.duration_s)},
      {"rate_hz", NumberLiteral(imu.rate_hz)},
      {"gaps", integer(imu.gaps)},
      {"longest_gap_s", NumberLiteral(imu.longest_gap_s)},
      {"repeated_stamps", integer(imu.repeated_stamps)},
      {"stamp_jumps", integer(imu.stamp_jumps)},
      {"non_finite", integer(imu.non_finite)},
      {"mean_accel_m_s2", NumberLiteral(imu.mean_accel_m_s2)},
      {"excitation_rad_s",
       absl::StrFormat(R"({"x":%s,"y":%s,"z":%s})", NumberLiteral(w.x),
                       NumberLiteral(w.y), NumberLiteral(w.z))}};
  std::string text;
  for (const auto& [name, value] : members) {
    absl::StrAppend(&text, text.empty() ? "{\"" : ",\"", name, "\":", value);
  }
  return text + "}";
}

}  // namespace

std::string InspectionText(const Inspection& inspection) {
  std::vector<Line> lines = {{"IMU", "samples", "duration", "rate", "gaps",
                              "mean accel", "RMS turn rate x y z"}};
  std::string text;
  for (const ImuSummary& imu : inspection.imus) {
    lines.push_back(TableLine(imu));
    text += Origin(imu);
  }
  absl::StrAppend(&text, "\n", Table(lines), "\n",
                  Printable(inspection.verdict), "\n");
  for (const Finding& finding : inspection.findings) {
    absl::StrAppend(&text, "  ", std::string(Name(finding.code)), ": ",
                    Printable(finding.message), "\n");
  }
  return text;
}

std::string InspectionJson(const Inspection& inspection) {
  Line imus;
  for (const ImuSummary& imu : inspection.imus) imus.push_back(ImuJson(imu));
  Line findings;
  for (const Finding& finding : inspection.findings) {
    findings.push_back(absl::StrFormat(
        R"({"code":"%s","imu_id":%s,"message":%s})",
        std::string(Name(finding.code)), StringLiteral(finding.imu_id),
        StringLiteral(finding.message)));
  }
  return absl::StrFormat(
      R"({"imus":[%s],"will_calibrate":%s,"verdict":%s,"findings":[%s]})"
      "\n",
      absl::StrJoin(imus, ","), inspection.will_calibrate ? "true" : "false",
      StringLiteral(inspection.verdict), absl::StrJoin(findings, ","));
}

}  // namespace rigcal::formats
