// The kinds of flag that rigcal has, on top of CLI11. That is slow to compile,
// so only command_line.cc includes this.
#ifndef RIGCAL_CLIENT_CLI_FLAG_DECLARER_H_
#define RIGCAL_CLIENT_CLI_FLAG_DECLARER_H_

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <functional>
#include <string>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "rigcal/client/cli/text.h"

namespace rigcal::cli {

inline constexpr size_t kHelpColumn = 28;

// Shows a flag as "--name VALUE" with its description wrapped beside it.
class HelpFormatter : public CLI::Formatter {
 public:
  HelpFormatter() { label("Positionals", "Arguments"); }

  std::string make_option(const CLI::Option* option,
                          bool positional) const override {
    std::string name = "  " + option->get_name(positional);
    if (!option->get_option_text().empty()) {
      absl::StrAppend(&name, " ", option->get_option_text());
    }
    std::string text = option->get_description();
    if (option->get_required() && !positional) text += " Required.";
    if (!option->get_envname().empty()) {
      absl::StrAppend(&text, " [$", option->get_envname(), "]");
    }
    std::string body = Wrap(text, kHelpColumn);
    if (name.size() + 2 > kHelpColumn) return name + "\n" + body;
    return body.replace(0, name.size(), name);
  }

  std::string make_footer(const CLI::App* app) const override {
    return app->get_footer();
  }
};

// Declares one command's flags.
class Declarer {
 public:
  explicit Declarer(CLI::App* app) : app_(app) {}

  void Group(const char* title) { group_ = title; }
  void Footer(const std::string& text) { app_->footer(text); }

  CLI::Option* Switch(const char* name, bool& value, const char* help) {
    return app_->add_flag(name, value, help)->group(group_);
  }

  CLI::Option* Text(const char* name, const char* shown, std::string& value,
                    const std::string& help) {
    return Add(name, shown, help, [=, &value](const std::string& text) {
      if (text.empty()) throw CLI::ValidationError(name, "is empty");
      value = text;
    });
  }

  // `choices` is "a|b|c".
  CLI::Option* Choice(const char* name, const std::string& choices,
                      std::string& value, const char* help) {
    return Choice(
        name, choices, [&value](const std::string& text) { value = text; },
        help);
  }
  CLI::Option* Choice(const char* name, const std::string& choices,
                      const std::function<void(const std::string&)>& set,
                      const char* help) {
    return Add(name, choices, help, [=](const std::string& text) {
      const auto all = CLI::detail::split(choices, '|');
      if (std::ranges::find(all, text) == all.end()) {
        throw Expected(name, text, "one of " + choices);
      }
      set(text);
    });
  }

  // `set` takes a number inside the limits.
  CLI::Option* Number(const char* name, const char* shown, double low,
                      double high, const std::function<void(double)>& set,
                      const char* help) {
    return Add(name, shown, help, [=](const std::string& text) {
      double number = 0;
      if (!absl::SimpleAtod(text, &number) || !(number >= low) ||
          number > high) {
        throw Expected(name, text,
                       absl::StrFormat("a number from %g to %g", low, high));
      }
      set(number);
    });
  }

  CLI::Option* Count(const char* name, uint64_t low, uint64_t high,
                     const std::function<void(uint64_t)>& set,
                     const char* help) {
    return Add(name, "N", help, [=](const std::string& text) {
      uint64_t number = 0;
      if (!absl::SimpleAtoi(text, &number) || number < low || number > high) {
        throw Expected(name, text,
                       absl::StrCat("a whole number from ", low, " to ", high));
      }
      set(number);
    });
  }

  // One value each time that it is given, or every argument if it has no "--".
  CLI::Option* Repeated(const char* name, const char* shown,
                        std::vector<std::string>& values, const char* help) {
    return app_->add_option(name, values, help)
        ->allow_extra_args(name[0] != '-')
        ->option_text(shown)
        ->group(group_);
  }

 private:
  static CLI::ValidationError Expected(const char* name,
                                       const std::string& text,
                                       const std::string& expected) {
    return CLI::ValidationError(
        absl::StrCat(name, " is \"", text, "\", expected ", expected));
  }

  CLI::Option* Add(const char* name, const std::string& shown,
                   const std::string& help,
                   const std::function<void(const std::string&)>& take) {
    return app_->add_option_function<std::string>(name, take, help)
        ->option_text(shown)
        ->group(group_);
  }

  CLI::App* app_;
  const char* group_ = "Options";
};

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_FLAG_DECLARER_H_
