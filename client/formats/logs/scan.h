// One pass over a bag or a flight log, which sets its IMUs' samples aside, or
// else a bag's speeds.
#ifndef RIGCAL_CLIENT_FORMATS_LOGS_SCAN_H_
#define RIGCAL_CLIENT_FORMATS_LOGS_SCAN_H_

#include <functional>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/client/formats/input_options.h"
#include "rigcal/client/formats/io/file.h"
#include "rigcal/client/formats/logs/spool.h"

namespace rigcal::formats {

enum class Signal { kImu, kSpeed };

struct LoggedImu {
  // What the container calls it, and what rigcal does unless told otherwise.
  std::string topic;
  std::string name;
  std::shared_ptr<Channel> channel;
};

// What the files of one recording have given so far.
class Scan {
 public:
  Scan(WarningSink warn, std::function<void(double)> on_progress,
       Signal wanted = Signal::kImu)
      : warn_(std::move(warn)),
        on_progress_(std::move(on_progress)),
        wanted_(wanted) {}

  // Null once there are far more topics than a rig has IMUs.
  Channel* ChannelOf(const std::string& topic);
  std::shared_ptr<Channel> NewChannel() {
    return std::make_shared<Channel>(spool_);
  }
  void Add(LoggedImu imu) { imus_.push_back(std::move(imu)); }
  // For the message that says what a file without IMUs holds instead.
  void NoteOtherTopic(const std::string& topic);
  // For the hint that a speed is there to be used.
  void NoteSpeedTopic(const std::string& topic);

  void ReportProgress(const File& file, uint64_t offset);
  // Warns that `file` gives nothing from `offset` on.
  void ReportCut(const File& file, uint64_t offset) const;
  // Warns that `count` parts of `file`, if any, were skipped.
  void ReportDamage(const File& file, uint64_t count, const char* parts) const;

  Signal wanted() const { return wanted_; }
  const WarningSink& warn() const { return warn_; }
  const std::vector<LoggedImu>& imus() const { return imus_; }
  const std::set<std::string>& other_topics() const { return other_topics_; }
  const std::set<std::string>& speed_topics() const { return speed_topics_; }
  const absl::Status& status() const { return spool_->status(); }

 private:
  WarningSink warn_;
  std::function<void(double)> on_progress_;
  Signal wanted_;
  uint64_t reported_offset_ = 0;
  std::shared_ptr<Spool> spool_ = std::make_shared<Spool>();
  std::vector<LoggedImu> imus_;
  std::set<std::string> other_topics_;
  std::set<std::string> speed_topics_;
};

// A file that is cut short or damaged gives what it holds, with a warning.
absl::Status ScanRos1Bag(const File& file, Scan& scan);
absl::Status ScanMcap(const File& file, Scan& scan);
absl::Status ScanRos2Db3(const File& file, Scan& scan);
absl::Status ScanDataFlash(const File& file, Scan& scan);
absl::Status ScanUlog(const File& file, Scan& scan);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_LOGS_SCAN_H_
