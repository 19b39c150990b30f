#include "rigcal/server/http/scrape.h"

#include <array>
#include <charconv>
#include <cmath>

#include "rigcal/server/fleet_view.h"

namespace rigcal::server {
namespace {

// Counts are written whole, and 0.1 as such.
constexpr int kDigits = 16;

void AppendNumber(double value, std::string& text) {
  if (std::isnan(value)) {
    text += "NaN";
  } else if (std::isinf(value)) {
    text += value > 0 ? "+Inf" : "-Inf";
  } else {
    std::array<char, 32> digits;
    text.append(digits.data(),
                std::to_chars(digits.begin(), digits.end(), value,
                              std::chars_format::general, kDigits)
                    .ptr);
  }
}

void AppendSeries(std::string_view name, const Labels& labels, double value,
                  std::string& text) {
  text.append(name).append(labels.text()) += ' ';
  AppendNumber(value, text);
  text += '\n';
}

}  // namespace

Labels::Labels(
    std::initializer_list<std::pair<std::string_view, std::string_view>>
        labels) {
  for (const auto& [name, value] : labels) {
    text_.append(text_.empty() ? "{" : ",").append(name).append("=\"");
    for (const char c : value) {
      if (c == '\\' || c == '"' || c == '\n') text_ += '\\';
      text_ += c == '\n' ? 'n' : c;
    }
    text_ += '"';
  }
  if (!text_.empty()) text_ += '}';
}

std::string& Scrape::Family(std::string_view name, std::string_view help,
                            std::string_view type) {
  std::string& text = families_[name];
  if (text.empty()) {
    text.append("# HELP ").append(name).append(" ").append(help) += '\n';
    text.append("# TYPE ").append(name).append(" ").append(type) += '\n';
  }
  return text;
}

void Scrape::Add(std::string_view name, std::string_view help, double value,
                 const Labels& labels) {
  AppendSeries(
      name, labels, value,
      Family(name, help, name.ends_with("_total") ? "counter" : "gauge"));
}

void Scrape::Add(std::string_view name, std::string_view help,
                 const Durations& durations) {
  const std::string stem(name);
  std::string buckets;
  double count = 0;
  for (size_t i = 0; i < durations.counts.size(); ++i) {
    count += static_cast<double>(durations.counts[i]);
    std::string bound;
    AppendNumber(i < Durations::kUpperBoundsS.size()
                     ? Durations::kUpperBoundsS[i]
                     : INFINITY,
                 bound);
    AppendSeries(stem + "_bucket", {{"le", bound}}, count, buckets);
  }
  std::string& text = Family(name, help, "histogram");
  AppendSeries(stem + "_count", {}, count, text);
  AppendSeries(stem + "_sum", {}, durations.sum_s, text);
  text += buckets;
}

std::string Scrape::Text() const {
  size_t size = 0;
  for (const auto& [name, family] : families_) size += family.size();
  std::string text;
  text.reserve(size);
  for (const auto& [name, family] : families_) text += family;
  return text;
}

}  // namespace rigcal::server
