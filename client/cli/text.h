// Text for terminals: safe names, numbers with their units, times and columns.
#ifndef RIGCAL_CLIENT_CLI_TEXT_H_
#define RIGCAL_CLIENT_CLI_TEXT_H_

#include <cstdint>
#include <numbers>
#include <string>
#include <string_view>
#include <vector>

namespace rigcal::cli {

inline constexpr double kMillisPerUnit = 1000;
inline constexpr double kDegreesPerRadian = 180 / std::numbers::pi;

// Escapes whatever a terminal would obey rather than show: control characters,
// direction overrides and bytes that are not UTF-8.
std::string Printable(std::string_view text);
// The same, keeping line breaks.
std::string PrintableLines(std::string_view text);

// The terminal cells that printable text takes.
int DisplayWidth(std::string_view text);

// Breaks a paragraph into indented lines, each with its newline.
std::string Wrap(std::string_view text, int indent);

// A word as it must be typed to reach a program through a shell.
std::string ShellWord(std::string_view word);

// Fixed notation that never shows "-0.00".
std::string Fixed(double value, int decimals);

// "38 s", "12 min 5 s", "3 h 20 min".
std::string Duration(double seconds);

// A date and time in UTC if the clock seems to count from 1970, else seconds.
std::string DataTime(int64_t time_ns);

// Lines up cells in columns. The first row holds the headings.
class Columns {
 public:
  // One letter per column: 'l' or 'r', the side that it is aligned to.
  explicit Columns(std::string_view alignments) : alignments_(alignments) {}

  // Cells are made printable. A row may stop short.
  void AddRow(std::vector<std::string> cells);
  std::string Render() const;

 private:
  std::string alignments_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_TEXT_H_
