#ifndef RIGCAL_CLIENT_FORMATS_LOGS_ROS_IMUS_H_
#define RIGCAL_CLIENT_FORMATS_LOGS_ROS_IMUS_H_

#include <cstdint>
#include <map>
#include <set>
#include <vector>

#include "absl/strings/string_view.h"
#include "rigcal/client/formats/logs/scan.h"

namespace rigcal::formats {

enum class RosType { kOther, kImu, kOdometry, kTwistStamped };

// From its name in ROS 1 or ROS 2.
RosType RosTypeNamed(absl::string_view name);

// The topics of one bag file that its scan wants, whatever its container.
class RosImus {
 public:
  RosImus(const File& file, Scan& scan) : file_(file), scan_(scan) {}

  // `encoding` is "ros1" or "cdr" if the messages can be read.
  void AddTopic(int64_t id, const std::string& topic, RosType type,
                absl::string_view encoding);
  bool Wants(int64_t id) const { return topics_.contains(id); }
  void AddMessage(int64_t id, absl::string_view message, int64_t received_ns);

  // Samples wait for one of these, so that a chunk that turns out to be damaged
  // leaves none behind.
  void Commit();
  void Discard();
  // Commits, and warns of what was left out.
  void Finish();

 private:
  struct Topic {
    std::string name;
    RosType type;
    bool cdr;
    Channel* channel;
  };
  struct Waiting {
    Channel* channel;
    TimedSample timed;
  };

  const File& file_;
  Scan& scan_;
  std::map<int64_t, Topic> topics_;
  std::vector<Waiting> waiting_;
  uint64_t damaged_chunks_ = 0;
  uint64_t damaged_messages_ = 0;
  std::set<std::string> incomplete_topics_;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_LOGS_ROS_IMUS_H_
