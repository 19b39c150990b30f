// libFuzzer's entry points, for the target that RIGCAL_FUZZ_TARGET names. Its
// seeds are written into the corpus folder, which is the last argument.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <fstream>

#include "rigcal/tests/fuzz/targets.h"

namespace {

rigcal::formats::FuzzTarget target;

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* count, char*** arguments) {
  const char* name = std::getenv("RIGCAL_FUZZ_TARGET");
  for (const auto& known : rigcal::formats::FuzzTargets()) {
    if (name == nullptr) std::puts(known.name.c_str());
    if (name != nullptr && known.name == name) target = known;
  }
  if (!target.run) std::exit(name == nullptr ? 0 : 2);
  const std::string prefix = std::string((*arguments)[*count - 1]) + "/seed";
  for (size_t i = 0; i < target.seeds.size(); ++i) {
    std::ofstream(prefix + std::to_string(i), std::ios::binary)
        << target.seeds[i];
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* bytes, size_t size) {
  target.run(std::string(reinterpret_cast<const char*>(bytes), size));
  return 0;
}
