#include "rigcal/client/formats/csv/columns.h"

#include <algorithm>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

using Words = std::vector<std::string>;

// No column that matters has a longer name; it bounds the work on the others.
constexpr size_t kLongestNameBytes = 120;
constexpr size_t kMostWordsInUnit = 4;
constexpr std::array<const char*, kReadings> kReadingNames = {
    "gyro x",          "gyro y",          "gyro z",
    "accelerometer x", "accelerometer y", "accelerometer z"};

// Each list has a space around every word.
constexpr absl::string_view kGyroWords =
    " gyr gyro gyros gyroscope gyroskop omega angularvelocity angularvel "
    "angularrate angularspeed angvel angrate rotationrate rateofturn drehrate ";
constexpr absl::string_view kAccelWords =
    " acc accl accel acce acceleration accelerometer linearacceleration "
    "linearaccel linearacc linacc specificforce beschleunigung ";
constexpr absl::string_view kGyroLetters = " g w as rate ";
constexpr absl::string_view kAccelLetters = " a f ";
// What has axes too, but is no reading.
constexpr absl::string_view kOtherWords =
    " bias cov covariance free mag gravity delta std stddev sigma var variance "
    "offset user err error angularacceleration angularaccel angularacc angacc ";
constexpr absl::string_view kStampWords = " timestamp timestamps stamp ";
constexpr absl::string_view kTimeWords =
    " time times datetime ts epoch utc zeit zeitstempel temps tiempo tempo ";
constexpr absl::string_view kSpeedWords =
    " speed velocity vel geschwindigkeit vitesse velocidad ";
// What has a speed too, but is not the vehicle.
constexpr absl::string_view kOtherSpeedWords =
    " engine motor rpm wind air vertical limit max acc accuracy ";
constexpr absl::string_view kImuNames =
    " imu imuid imuname imuindex sensor sensorid sensorname device deviceid "
    "devicename topic instance ";
constexpr absl::string_view kDoubtfulImuNames = " id name source i frameid ";

bool IsIn(absl::string_view list, absl::string_view word) {
  return absl::StrContains(list, absl::StrCat(" ", word, " "));
}

bool IsAxis(absl::string_view word) {
  return word == "x" || word == "y" || word == "z";
}

bool IsSensor(absl::string_view word) {
  return IsIn(kGyroWords, word) || IsIn(kAccelWords, word);
}

// Splits what is written as one word: "gx", "xacc", "timeus".
void AddWord(const std::string& word, Words& words) {
  if (word.empty()) return;
  const std::string head = word.substr(0, word.size() - 1);
  size_t split = 0;
  if (IsAxis(word.substr(head.size())) &&
      (IsSensor(head) || IsIn(kGyroLetters, head) ||
       IsIn(kAccelLetters, head))) {
    split = head.size();
  } else if (IsAxis(word.substr(0, 1)) && IsSensor(word.substr(1))) {
    split = 1;
  } else if (word.size() > 2 &&
             IsIn(" ms us ns ", word.substr(word.size() - 2)) &&
             IsIn(" time timestamp ", word.substr(0, word.size() - 2))) {
    split = word.size() - 2;
  }
  if (split > 0) words.push_back(word.substr(0, split));
  words.push_back(word.substr(split));
}

// Joins what is one term: "angular velocity", "time stamp".
void JoinTerms(Words& words) {
  for (size_t i = 0; i + 1 < words.size(); ++i) {
    for (size_t count = std::min<size_t>(3, words.size() - i); count > 1;
         --count) {
      const auto first = words.begin() + i;
      const std::string term = absl::StrJoin(first, first + count, "");
      if (IsSensor(term) || IsIn(kOtherWords, term) || term == "timestamp") {
        words.erase(first + 1, first + count);
        words[i] = term;
        break;
      }
    }
  }
}

struct Name {
  Words words;
  std::string bracketed;
};

// Moves a unit in brackets out of `text`. An index there becomes an axis.
std::string TakeBracketed(std::string& text) {
  std::string unit;
  for (size_t open; (open = text.find_first_of("[(")) != std::string::npos;) {
    const size_t close =
        std::min(text.find(text[open] == '[' ? ']' : ')', open), text.size());
    std::string inside(Trim(text.substr(open + 1, close - open - 1)));
    if (inside == "0" || inside == "1" || inside == "2") inside[0] += 'x' - '0';
    const bool axis = IsAxis(absl::AsciiStrToLower(inside));
    if (!axis) unit = inside;
    text.replace(open, close + 1 - open, axis ? " " + inside + " " : " ");
  }
  return unit;
}

Name ParseName(const std::string& cell) {
  Name name;
  if (cell.size() > kLongestNameBytes) return name;
  std::string text = absl::StrReplaceAll(ToUtf8(cell), {{"ω", "w"},
                                                        {"Ω", "w"},
                                                        {"（", "("},
                                                        {"）", ")"},
                                                        {"［", "["},
                                                        {"］", "]"},
                                                        {"【", "["},
                                                        {"】", "]"}});
  name.bracketed = TakeBracketed(text);
  std::string word;
  char last = ' ';
  for (const char c : text) {
    const bool kept = absl::ascii_isalnum(c) || !absl::ascii_isascii(c);
    if (!kept || absl::ascii_isdigit(c) != absl::ascii_isdigit(last) ||
        (absl::ascii_isupper(c) && absl::ascii_islower(last))) {
      AddWord(std::exchange(word, ""), name.words);
    }
    if (kept) word += absl::ascii_tolower(c);
    last = c;
  }
  AddWord(word, name.words);
  JoinTerms(name.words);
  return name;
}

bool HasWord(const Words& words, absl::string_view list) {
  return std::any_of(words.begin(), words.end(),
                     [&](const std::string& word) { return IsIn(list, word); });
}

// Which of the six readings a column holds.
std::optional<int> ReadingOf(const Words& words) {
  const auto axis = std::find_if(words.begin(), words.end(), IsAxis);
  if (axis == words.end() || HasWord(words, kOtherWords)) return std::nullopt;
  const int index = (*axis)[0] - 'x';
  const bool gyro = HasWord(words, kGyroWords);
  if (gyro != HasWord(words, kAccelWords)) return index + (gyro ? 0 : 3);
  if (gyro || axis == words.begin()) return std::nullopt;
  // "w_RS_S_x" and "imu1_gx", but not the bias "b_w_RS_S_x".
  const std::string& letter = words[0].size() == 1 ? words[0] : axis[-1];
  if (IsIn(kGyroLetters, letter)) return index;
  if (IsIn(kAccelLetters, letter)) return index + 3;
  return std::nullopt;
}

// Rising with how surely a column holds the time at which a sample was taken.
enum class TimeRank { kNone, kQualified, kLetter, kTime, kStamp, kSampleTime };

TimeRank RankAsTime(const Name& name) {
  Words words = name.words;
  std::erase_if(words, [](const std::string& word) {
    return ParseUnit(Quantity::kTime, word).has_value();
  });
  const std::string all = absl::StrJoin(words, "");
  if (absl::EndsWith(all, "headerstamp") ||
      IsIn(" sampletimefine timestampsample ", all)) {
    return TimeRank::kSampleTime;
  }
  if (IsIn(kStampWords, all)) return TimeRank::kStamp;
  if (IsIn(kTimeWords, all)) return TimeRank::kTime;
  // "T (°C)" is a temperature.
  const bool other_unit =
      !name.bracketed.empty() && !ParseUnit(Quantity::kTime, name.bracketed);
  if (other_unit || HasWord(words, " delta dt diff ")) return TimeRank::kNone;
  if (all == "t" || (all.empty() && !name.words.empty())) {
    return TimeRank::kLetter;
  }
  return HasWord(words, kStampWords) || HasWord(words, kTimeWords) ||
                 HasWord(words, " t elapsed ")
             ? TimeRank::kQualified
             : TimeRank::kNone;
}

// Finds a pair such as "stamp.sec" and "stamp.nanosec".
bool FindSplitStamp(const std::vector<Name>& names, Columns& columns) {
  const auto find_ending = [&](absl::string_view list) {
    return std::find_if(names.begin(), names.end(), [&](const Name& name) {
      return !name.words.empty() && IsIn(list, name.words.back());
    });
  };
  const auto whole = find_ending(" sec secs ");
  const auto part = find_ending(" nsec nsecs nanosec ");
  if (whole == names.end() || part == names.end() ||
      !std::equal(whole->words.begin(), whole->words.end() - 1,
                  part->words.begin(), part->words.end() - 1)) {
    return false;
  }
  columns.time = whole - names.begin();
  columns.nanoseconds = part - names.begin();
  return true;
}

absl::Status FindTime(const Cells& cells, const std::vector<Name>& names,
                      Columns& columns) {
  if (FindSplitStamp(names, columns)) return absl::OkStatus();
  std::vector<TimeRank> ranks(names.size());
  std::transform(names.begin(), names.end(), ranks.begin(), RankAsTime);
  const auto best = std::max_element(ranks.begin(), ranks.end());
  if (*best == TimeRank::kNone) {
    return BadInput("no column is named as the time among ", Listed(cells));
  }
  columns.time = best - ranks.begin();
  if (const auto rival = std::find(best + 1, ranks.end(), *best);
      rival != ranks.end()) {
    return BadInput("both ", Quoted(cells[columns.time]), " and ",
                    Quoted(cells[rival - ranks.begin()]), " could be the time");
  }
  columns.time_in_doubt =
      *best != TimeRank::kSampleTime &&
      std::count(ranks.begin(), ranks.end(), TimeRank::kNone) + 1 <
          std::ssize(ranks);
  return absl::OkStatus();
}

// Rising with how surely a column holds the vehicle's speed.
enum class SpeedRank { kNone, kQualified, kAlone };

SpeedRank RankAsSpeed(const Name& name) {
  const Words& words = name.words;
  if (words.empty() || HasWord(words, kOtherWords) ||
      HasWord(words, kOtherSpeedWords)) {
    return SpeedRank::kNone;
  }
  const std::string rest = absl::StrJoin(words.begin() + 1, words.end(), " ");
  const bool alone = rest.empty() || ParseUnit(Quantity::kSpeed, rest);
  if ((alone && IsIn(kSpeedWords, words[0])) ||
      absl::EndsWith(absl::StrJoin(words, ""), "twistlinearx")) {
    return SpeedRank::kAlone;
  }
  return (alone && words[0] == "v") || HasWord(words, " speed ")
             ? SpeedRank::kQualified
             : SpeedRank::kNone;
}

void FindImu(const std::vector<Name>& names, Columns& columns) {
  for (const bool doubtful : {false, true}) {
    for (size_t i = 0; i < names.size(); ++i) {
      if (IsIn(doubtful ? kDoubtfulImuNames : kImuNames,
               absl::StrJoin(names[i].words, ""))) {
        columns.imu = i;
        columns.imu_in_doubt = doubtful;
        return;
      }
    }
  }
}

absl::StatusOr<int> PickColumn(absl::string_view choice, const Cells& names) {
  // More than a line can hold.
  constexpr int kMostColumns = 1 << 20;
  if (const int named = ColumnNamed(names, choice); named != kNoColumn) {
    return named;
  }
  if (int number = 0; absl::SimpleAtoi(choice, &number) && number > 0 &&
                      number < kMostColumns) {
    return number - 1;
  }
  for (size_t i = 0; i < names.size(); ++i) {
    const absl::string_view name = names[i];
    if (absl::EqualsIgnoreCase(Trim(name.substr(0, name.find_first_of("[("))),
                               choice)) {
      return i;
    }
  }
  return BadInput("--columns names ", Quoted(choice), ", but ",
                  names.empty() ? "there is no header: count columns from 1"
                                : "the columns are " + Listed(names));
}

}  // namespace

const std::string& CellAt(const Cells& cells, int column) {
  static const auto* const kEmpty = new std::string;
  return column >= 0 && column < std::ssize(cells) ? cells[column] : *kEmpty;
}

int CountReadingNames(const Cells& names) {
  return std::count_if(names.begin(), names.end(), [](const std::string& name) {
    return ReadingOf(ParseName(name).words).has_value();
  });
}

absl::StatusOr<Columns> FindColumns(const Cells& names) {
  std::vector<Name> parsed(names.size());
  std::transform(names.begin(), names.end(), parsed.begin(), ParseName);
  Columns columns;
  columns.readings.fill(kNoColumn);
  for (size_t i = 0; i < names.size(); ++i) {
    const std::optional<int> reading = ReadingOf(parsed[i].words);
    if (!reading) continue;
    int& column = columns.readings[*reading];
    if (column != kNoColumn) {
      return BadInput("both ", Quoted(names[column]), " and ", Quoted(names[i]),
                      " could be the ", kReadingNames[*reading]);
    }
    column = i;
    // A reading is nothing else, whatever other words its name has.
    parsed[i] = {};
  }
  for (int reading = 0; reading < kReadings; ++reading) {
    if (columns.readings[reading] != kNoColumn) continue;
    return BadInput("no column is named as the ", kReadingNames[reading],
                    " among ", Listed(names));
  }
  RIGCAL_FORMATS_TRY(FindTime(names, parsed, columns));
  FindImu(parsed, columns);
  return columns;
}

absl::StatusOr<Columns> PickColumns(const std::string& choice,
                                    const Cells& names) {
  const std::vector<absl::string_view> parts = absl::StrSplit(choice, ',');
  std::vector<int> picked;
  if (parts.size() == 1 + kReadings || parts.size() == 2 + kReadings) {
    for (const absl::string_view part : parts) {
      RIGCAL_FORMATS_LET(column, PickColumn(Trim(part), names));
      picked.push_back(column);
    }
  }
  if (std::set(picked.begin(), picked.end()).size() != parts.size()) {
    return BadOption("--columns is ", Quoted(choice),
                     ", expected different columns for "
                     "TIME,GX,GY,GZ,AX,AY,AZ[,IMU]");
  }
  Columns columns;
  columns.time = picked[0];
  std::copy_n(picked.begin() + 1, kReadings, columns.readings.begin());
  if (picked.size() > 1 + kReadings) columns.imu = picked.back();
  return columns;
}

absl::StatusOr<Columns> FindSpeedColumns(const Cells& names) {
  std::vector<Name> parsed(names.size());
  std::transform(names.begin(), names.end(), parsed.begin(), ParseName);
  std::vector<SpeedRank> ranks(names.size());
  std::transform(parsed.begin(), parsed.end(), ranks.begin(), RankAsSpeed);
  const auto best = std::max_element(ranks.begin(), ranks.end());
  if (best == ranks.end() || *best == SpeedRank::kNone)
    return BadInput("no column is named as the speed among ", Listed(names));
  const int speed = best - ranks.begin();
  if (const auto rival = std::find(best + 1, ranks.end(), *best);
      rival != ranks.end()) {
    return BadInput("both ", Quoted(names[speed]), " and ",
                    Quoted(names[rival - ranks.begin()]),
                    " could be the speed");
  }
  parsed[speed] = {};
  Columns columns;
  columns.readings[0] = speed;
  RIGCAL_FORMATS_TRY(FindTime(names, parsed, columns));
  return columns;
}

absl::StatusOr<Columns> PickSpeedColumns(const std::string& choice,
                                         const Cells& names) {
  const std::vector<absl::string_view> parts = absl::StrSplit(choice, ',');
  if (parts.size() == 2) {
    RIGCAL_FORMATS_LET(time, PickColumn(Trim(parts[0]), names));
    RIGCAL_FORMATS_LET(speed, PickColumn(Trim(parts[1]), names));
    if (time != speed) return Columns{.time = time, .readings = {speed}};
  }
  return BadOption("--columns is ", Quoted(choice),
                   ", expected different columns for TIME,SPEED");
}

int ColumnNamed(const Cells& names, absl::string_view name) {
  for (size_t i = 0; i < names.size(); ++i) {
    if (absl::EqualsIgnoreCase(names[i], name)) return i;
  }
  return kNoColumn;
}

std::string UnitInName(Quantity quantity, const std::string& name) {
  Name parsed = ParseName(name);
  if (!parsed.bracketed.empty()) return parsed.bracketed;
  Words& words = parsed.words;
  // A reading's name never begins with its unit.
  const size_t start = quantity == Quantity::kTime ? 0 : 1;
  for (size_t count = kMostWordsInUnit; count > 0; --count) {
    for (size_t i = start; i + count <= words.size(); ++i) {
      std::string unit =
          absl::StrJoin(words.begin() + i, words.begin() + i + count, " ");
      if (ParseUnit(quantity, unit)) return unit;
    }
  }
  return "";
}

}  // namespace rigcal::formats
