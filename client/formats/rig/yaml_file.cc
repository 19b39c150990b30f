#include "rigcal/client/formats/rig/yaml_file.h"

#include <cmath>
#include <set>

#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/text/line_reader.h"
#include "rigcal/client/formats/text/numbers.h"

namespace rigcal::formats {
namespace {

// Five times a Kalibr result for 32 IMUs.
constexpr size_t kMostBytes = 256 << 10;
// Aliases can make a small file describe a huge or endless map.
constexpr size_t kMostKeys = 1000;

// In UTF-8, without what editors and web pages add that YAML has no use for.
absl::StatusOr<std::string> ReadText(const std::shared_ptr<File>& file) {
  LineReader lines(file);
  std::string text;
  bool begun = false;
  bool ended = false;
  for (absl::string_view raw; text.size() <= kMostBytes;) {
    RIGCAL_FORMATS_LET(found, lines.Next(raw));
    if (!found) return text;
    std::string line = absl::StrReplaceAll(ToUtf8(raw), {{"\u00A0", " "},
                                                         {"\u201C", "\""},
                                                         {"\u201D", "\""},
                                                         {"\u2018", "'"},
                                                         {"\u2019", "'"}});
    const std::string at =
        absl::StrCat(file->name(), ":", lines.line_number(), ": ");
    const absl::string_view content = Trim(line);
    // OpenCV's "%YAML:1.0" is not YAML.
    if (content.empty() || content[0] == '#' ||
        absl::StartsWith(line, "%YAML") || absl::StartsWith(line, "```")) {
      line.clear();
    } else if (absl::StartsWith(line, "---") || absl::StartsWith(line, "...")) {
      ended = begun;
    } else if (ended) {
      return BadInput(
          at,
          "a second YAML document begins; remove the \"---\" above, "
          "or give each with its own --rig");
    } else if (line[line.find_first_not_of(' ')] == '\t') {
      return BadInput(at, "the line is indented with a tab; YAML needs spaces");
    } else if (absl::StrContains(line, '\0')) {
      return BadInput(at, "this is not a text file");
    } else {
      begun = true;
    }
    absl::StrAppend(&text, line, "\n");
  }
  return BadInput(file->name(),
                  " is larger than 256 KiB, so it is not a rig file");
}

std::string Shown(const YAML::Node& node) {
  if (node.IsScalar()) return Quoted(node.Scalar());
  return node.IsNull() ? "empty" : node.IsMap() ? "a map" : "a list";
}

}  // namespace

absl::StatusOr<std::vector<YamlItem>> YamlItem::Items() const {
  std::vector<YamlItem> items;
  if (value.IsNull()) return items;
  std::vector<YAML::Node> maps = {value};
  std::set<std::string> keys;
  size_t visited = 0;
  for (size_t i = 0; i < maps.size(); ++i) {
    const YAML::Node map = maps[i];
    if (!map.IsMap()) {
      return BadInput(at, key, " is ", Shown(map),
                      ", expected lines of \"key: value\"");
    }
    for (const auto& pair : map) {
      const std::string name(Trim(pair.first.Scalar()));
      const std::string here =
          absl::StrCat(file, ":", pair.first.Mark().line + 1, ": ");
      if (name == "<<" && pair.second.IsSequence()) {
        for (const YAML::Node& merged : pair.second) maps.push_back(merged);
      } else if (name == "<<") {
        maps.push_back(pair.second);
      } else if (keys.insert(name).second) {
        items.push_back({name, pair.second, here, file});
      } else if (i == 0) {
        return BadInput(here, Quoted(name), " is given twice; remove one");
      }
      if (++visited + maps.size() > kMostKeys)
        return BadInput(at, key, " has too many keys");
    }
  }
  return items;
}

absl::StatusOr<std::string> YamlItem::Text() const {
  if (value.IsScalar()) return std::string(Trim(value.Scalar()));
  return BadInput(at, key, " is ", Shown(value), ", expected text");
}

absl::StatusOr<bool> YamlItem::Boolean() const {
  if (bool result = false; YAML::convert<bool>::decode(value, result))
    return result;
  return BadInput(at, key, " is ", Shown(value), ", expected true or false");
}

absl::StatusOr<double> YamlItem::Number() const {
  const auto number = ParseNumber(Trim(value.Scalar()), {});
  if (number && std::isfinite(*number)) return *number;
  return BadInput(at, key, " is ", Shown(value),
                  ", expected a number such as 1.5e-3");
}

absl::StatusOr<std::vector<double>> YamlItem::Numbers(size_t rows,
                                                      size_t columns) const {
  const YAML::Node list =
      value.IsMap() && value["data"] ? value["data"] : value;
  const absl::Status misshapen =
      BadInput(at, key, " must be ",
               rows > 1 ? absl::StrCat(rows, " rows of ") : "a list of ",
               columns, " numbers, with decimal points");
  if (!list.IsSequence()) return misshapen;
  const bool flat = list.size() == rows * columns;
  if (!flat && list.size() != rows) return misshapen;
  std::vector<double> numbers;
  for (size_t i = 0; i < rows * columns; ++i) {
    const YAML::Node row = flat ? list : list[i / columns];
    if (!flat && !(row.IsSequence() && row.size() == columns)) return misshapen;
    const YamlItem element = {"an element of " + key,
                              row[flat ? i : i % columns], at, file};
    RIGCAL_FORMATS_LET(number, element.Number());
    numbers.push_back(number);
  }
  return numbers;
}

absl::StatusOr<YamlItem> LoadYamlFile(const std::string& path) {
  RIGCAL_FORMATS_LET(file, File::Open(path));
  RIGCAL_FORMATS_LET(text, ReadText(file));
  try {
    return YamlItem{"the file", YAML::Load(text), file->name() + ": ",
                    file->name()};
  } catch (const YAML::Exception& error) {
    return BadInput(file->name(), ":", error.mark.line + 1,
                    ": this is not valid YAML (", error.msg,
                    "); check the indentation, the brackets and the space "
                    "after each colon");
  }
}

}  // namespace rigcal::formats
