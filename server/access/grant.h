// What a caller may do.
#ifndef RIGCAL_SERVER_ACCESS_GRANT_H_
#define RIGCAL_SERVER_ACCESS_GRANT_H_

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

namespace rigcal::server {

// kAdmin includes the other two, which do not include each other.
enum class Role { kUpload, kRead, kAdmin };

struct Grant {
  Role role = Role::kRead;
  // Rig ids. One that ends in '*' stands for every id that begins with the
  // rest.
  std::vector<std::string> rigs;
  // Says whose token it is, in logs.
  std::string name;
  // Tells tokens apart, and is no secret. Empty on a server without tokens.
  std::string id = {};

  bool Covers(std::string_view rig_id) const {
    return std::any_of(rigs.begin(), rigs.end(), [&](std::string_view rig) {
      return rig.ends_with('*')
                 ? rig_id.starts_with(rig.substr(0, rig.size() - 1))
                 : rig_id == rig;
    });
  }
  bool CoversAll() const {
    return std::find(rigs.begin(), rigs.end(), "*") != rigs.end();
  }
  bool operator==(const Grant&) const = default;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_ACCESS_GRANT_H_
