#include "rigcal/core/health/writer.h"

#include "absl/strings/str_format.h"
#include "rigcal/core/health/findings.h"

namespace rigcal {
namespace {

// `own` and `theirs` grow with a fault, and chance gives them up to `usual`.
FindingWriter::Blame Weigh(const FindingWriter& writer, int imu, int other,
                           double own, double theirs, double usual) {
  for (int n = 0; n < writer.count(); ++n) {
    if (n != imu && n != other &&
        writer.estimator.member(n).standing == Standing::kJoined)
      return {imu, other};
  }
  if (theirs > 1.5 * own + usual) return {other, imu};
  if (own > 1.5 * theirs + usual) return {imu, other};
  // Whoever was blamed stays so.
  const auto blamed = [&](int n) {
    return std::ranges::any_of(writer.before, [&](const Finding& finding) {
      return IsSensorFault(finding.code) && finding.imu_id == writer.id(n);
    });
  };
  if (blamed(other) && !blamed(imu)) return {other, imu, false};
  return {imu, other, false};
}

}  // namespace

void FindingWriter::Add(FindingCode code, int imu, std::string message) const {
  if (!Holds(findings, code, id(imu)))
    findings.push_back({code, id(imu), std::move(message)});
}

void FindingWriter::Add(FindingCode code, const Blame& blame,
                        std::string message) const {
  if (!blame.sure)
    absl::StrAppendFormat(&message, ". The fault may as well be %s's",
                          id(blame.other));
  Add(code, blame.imu, std::move(message));
}

FindingWriter::Blame FindingWriter::BlameByForce(int imu, int other) const {
  const auto error = [&](int n) {
    return std::abs(std::log(gravity(n).recent_force()));
  };
  return Weigh(*this, imu, other, error(imu), error(other), 0.02);
}

FindingWriter::Blame FindingWriter::BlameByTurning(int imu, int other) const {
  return Weigh(*this, imu, other, gravity(imu).incoherence(),
               gravity(other).incoherence(), 0.03);
}

void FindingWriter::WrongFactor(Sensor sensor, int imu, int other,
                                double factor) const {
  const Blame blame =
      sensor == kGyro ? BlameByTurning(imu, other) : BlameByForce(imu, other);
  if (blame.imu != imu) factor = 1 / factor;
  if (sensor == kAccel && gravity(blame.imu).weightless()) {
    return Add(FindingCode::kGravityRemoved, blame.imu,
               absl::StrFormat("%s's accelerometer shows no gravity where %s's "
                               "does: send the raw specific force",
                               id(blame.imu), id(blame.other)));
  }
  Add(sensor == kGyro ? FindingCode::kGyroUnits
                      : FindingCode::kAccelerometerUnits,
      blame,
      absl::StrFormat("%s's %s reads %.3g times as much as %s's: send %s, and "
                      "check the range setting in its driver",
                      id(blame.imu), sensor == kGyro ? "gyro" : "accelerometer",
                      factor, id(blame.other),
                      sensor == kGyro ? "rad/s" : "m/s²"));
}

}  // namespace rigcal
