#include "rigcal/client/formats/logs/scan.h"

#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

constexpr size_t kMostTopics = 256;
constexpr uint64_t kProgressBytes = 1 << 20;

}  // namespace

Channel* Scan::ChannelOf(const std::string& topic) {
  const std::string text = ToUtf8(topic);
  for (const LoggedImu& imu : imus_) {
    if (imu.topic == text) return imu.channel.get();
  }
  if (imus_.size() == kMostTopics) return nullptr;
  Add({text, NameOfTopic(text), NewChannel()});
  return imus_.back().channel.get();
}

void Scan::NoteOtherTopic(const std::string& topic) {
  if (other_topics_.size() < kMostTopics) other_topics_.insert(topic);
}

void Scan::NoteSpeedTopic(const std::string& topic) {
  if (speed_topics_.size() < kMostTopics) speed_topics_.insert(ToUtf8(topic));
}

void Scan::ReportProgress(const File& file, uint64_t offset) {
  if (!on_progress_ || offset - reported_offset_ < kProgressBytes) return;
  reported_offset_ = offset;
  on_progress_(1.0 * offset / file.size());
}

void Scan::ReportCut(const File& file, uint64_t offset) const {
  Warn(warn_, file.name(), " is cut short or damaged at byte ", offset, " of ",
       file.size(), ", as by a power loss; what it holds up to there is used");
}

void Scan::ReportDamage(const File& file, uint64_t count,
                        const char* parts) const {
  if (count == 0) return;
  Warn(warn_, file.name(), ": damaged ", parts, " are left out: ", count);
}

}  // namespace rigcal::formats
