// Writes Prometheus's text format. A scrape has up to a hundred thousand
// series, so each is appended as text at once.
#ifndef RIGCAL_SERVER_HTTP_SCRAPE_H_
#define RIGCAL_SERVER_HTTP_SCRAPE_H_

#include <initializer_list>
#include <map>
#include <string>
#include <string_view>
#include <utility>

namespace rigcal::server {

struct Durations;

// Pairs of a name and any text.
class Labels {
 public:
  Labels(std::initializer_list<std::pair<std::string_view, std::string_view>>
             labels);
  const std::string& text() const { return text_; }

 private:
  std::string text_;
};

// Collects series in any order, and groups them by name. Names must outlive it.
class Scrape {
 public:
  // A name that ends in _total is a counter's, any other a gauge's.
  void Add(std::string_view name, std::string_view help, double value,
           const Labels& labels = {});
  void Add(std::string_view name, std::string_view help,
           const Durations& durations);

  std::string Text() const;

 private:
  std::string& Family(std::string_view name, std::string_view help,
                      std::string_view type);

  std::map<std::string_view, std::string> families_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_SCRAPE_H_
