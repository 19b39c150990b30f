#include "rigcal/server/rigs/config_changes.h"

#include <google/protobuf/text_format.h>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace rigcal::server {
namespace {

using google::protobuf::FieldDescriptor;
using google::protobuf::Message;
using Imus = google::protobuf::RepeatedPtrField<v1::ImuConfig>;

// Room for all limits and some dozens of settings. Events are kept for good.
constexpr size_t kMostListedBytes = 4000;

std::string ValueOf(const Message& message, const FieldDescriptor* field) {
  google::protobuf::TextFormat::Printer printer;
  printer.SetSingleLineMode(true);
  const auto print = [&](int index) {
    std::string text;
    printer.PrintFieldValueToString(message, field, index, &text);
    absl::StripTrailingAsciiWhitespace(&text);
    return field->message_type() == nullptr ? text : "{" + text + "}";
  };
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  if (!field->is_repeated()) {
    return reflection.HasField(message, field) ? print(-1) : "unset";
  }
  std::vector<std::string> values(reflection.FieldSize(message, field));
  for (int i = 0; i < std::ssize(values); ++i) values[i] = print(i);
  return values.empty() ? "unset" : "[" + absl::StrJoin(values, ", ") + "]";
}

void Compare(const std::string& name, const std::string& before,
             const std::string& after, Changes& changes) {
  if (before == after) return;
  changes.push_back(absl::StrCat(name, " from ", before, " to ", after));
}

void CompareFields(const std::string& prefix, const Message& before,
                   const Message& after, Changes& changes) {
  for (int i = 0; i < after.GetDescriptor()->field_count(); ++i) {
    const FieldDescriptor* field = after.GetDescriptor()->field(i);
    Compare(prefix + field->name(), ValueOf(before, field),
            ValueOf(after, field), changes);
  }
}

// With the IMU of its name in `earlier`, or else with one that has no settings.
void CompareImu(const Imus& earlier, const v1::ImuConfig& imu,
                Changes& changes) {
  v1::ImuConfig before;
  before.set_id(imu.id());
  for (const v1::ImuConfig& other : earlier) {
    if (other.id() == imu.id()) before = other;
  }
  CompareFields(imu.id() + "'s ", before, imu, changes);
}

std::string NamesOf(const Imus& imus) {
  const auto append_id = [](std::string* out, const v1::ImuConfig& imu) {
    *out += imu.id();
  };
  return "[" + absl::StrJoin(imus, ", ", append_id) + "]";
}

}  // namespace

Changes ChangesOfLimits(const v1::RigConfig& before,
                        const v1::RigConfig& after) {
  Changes changes;
  CompareFields("drift_thresholds.", before.drift_thresholds(),
                after.drift_thresholds(), changes);
  CompareFields("tolerances.", before.tolerances(), after.tolerances(),
                changes);
  return changes;
}

Changes ChangesOfConfig(const v1::RigConfig& before,
                        const v1::RigConfig& after) {
  Changes changes = ChangesOfLimits(before, after);
  for (const int number : {v1::RigConfig::kEstimateGyroMisalignmentFieldNumber,
                           v1::RigConfig::kVehicleFieldNumber}) {
    const FieldDescriptor* field =
        v1::RigConfig::descriptor()->FindFieldByNumber(number);
    Compare(field->name(), ValueOf(before, field), ValueOf(after, field),
            changes);
  }
  Compare("imus", NamesOf(before.imus()), NamesOf(after.imus()), changes);
  for (const v1::ImuConfig& imu : after.imus()) {
    CompareImu(before.imus(), imu, changes);
  }
  return changes;
}

Changes ChangesOfSettings(const StoredConfig& rig,
                          const v1::ChangePartsRequest& request) {
  Imus known = rig.config.imus();
  known.MergeFrom(rig.notes.removed_imus());
  Changes changes;
  for (const v1::ImuConfig& imu : request.settings()) {
    CompareImu(known, imu, changes);
  }
  return changes;
}

std::string DescribeChanges(std::string_view means, const Grant& grant,
                            const Changes& changes) {
  std::string text(means);
  if (!grant.name.empty()) {
    absl::StrAppend(&text, " with the token \"", grant.name, "\"");
  }
  size_t listed = 0;
  for (; listed < changes.size() && text.size() < kMostListedBytes; ++listed) {
    absl::StrAppend(&text, listed == 0 ? " changed " : "; ", changes[listed]);
  }
  if (listed < changes.size()) {
    absl::StrAppend(&text, "; and ", changes.size() - listed, " more fields");
  }
  return text;
}

}  // namespace rigcal::server
