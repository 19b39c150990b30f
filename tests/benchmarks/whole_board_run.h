// The whole of the MIMU4444 run whose end is among the public recordings.
#ifndef RIGCAL_TESTS_BENCHMARKS_WHOLE_BOARD_RUN_H_
#define RIGCAL_TESTS_BENCHMARKS_WHOLE_BOARD_RUN_H_

#include <filesystem>

#include "rigcal/tests/benchmarks/public_data.h"

namespace rigcal::bench {

// Decodes the board's packets into CSV files, which last as long as it does.
class WholeBoardRun {
 public:
  static constexpr char kName[] = "whole_board_run";

  WholeBoardRun();
  WholeBoardRun(const WholeBoardRun&) = delete;
  WholeBoardRun& operator=(const WholeBoardRun&) = delete;
  ~WholeBoardRun();

  const Source& source() const { return source_; }

 private:
  std::filesystem::path folder_;
  Source source_ = {kName, {}, {}};
};

}  // namespace rigcal::bench

#endif  // RIGCAL_TESTS_BENCHMARKS_WHOLE_BOARD_RUN_H_
