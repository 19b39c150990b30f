// A YAML file as people save it, with errors that name the line and the key.
#ifndef RIGCAL_CLIENT_FORMATS_RIG_YAML_FILE_H_
#define RIGCAL_CLIENT_FORMATS_RIG_YAML_FILE_H_

#include <yaml-cpp/yaml.h>

#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace rigcal::formats {

// One key of a map, with its value.
struct YamlItem {
  std::string key;
  YAML::Node value;
  // "FILE:LINE: "
  std::string at;
  std::string file;

  // Of a map, with those that "<<" merges in. An empty value has none.
  absl::StatusOr<std::vector<YamlItem>> Items() const;
  absl::StatusOr<std::string> Text() const;
  absl::StatusOr<bool> Boolean() const;
  // Finite.
  absl::StatusOr<double> Number() const;
  // Row by row, from a list of rows, a flat list or OpenCV's `data`.
  absl::StatusOr<std::vector<double>> Numbers(size_t rows,
                                              size_t columns) const;
};

// The whole document, as an item.
absl::StatusOr<YamlItem> LoadYamlFile(const std::string& path);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_RIG_YAML_FILE_H_
