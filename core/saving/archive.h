// Writes working state as bytes and reads it back through the same code.
#ifndef RIGCAL_CORE_SAVING_ARCHIVE_H_
#define RIGCAL_CORE_SAVING_ARCHIVE_H_

#include <Eigen/Core>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "rigcal/core/rig_config.h"

namespace rigcal {

static_assert(std::endian::native == std::endian::little,
              "saved state is little-endian");

// A type takes part by listing its fields in `void Serialize(Archive&)`, or in
// a free `void Serialize(Archive&, Type&)`. The lists may change freely: see
// working_state.h. What must outlast a release belongs in knowledge.h.
class Archive {
 public:
  // What the writer and the reader both have, from the rig's knowledge.
  struct Known {
    const RigConfig& config;
    // As in a PackedBelief. Empty before the estimator has started.
    Eigen::VectorXd information;
    // Whether the samples that wait are left out too, and all else that is
    // there twice. Releases that wrote every field have another layout.
    bool lean = false;
  };

  static Archive Writing(const Known& known) { return {kWriting, known, {}}; }
  static Archive Reading(const Known& known, std::string_view input) {
    return {kReading, known, input};
  }
  // Its output names the fields' types in order, whatever their values.
  static Archive Describing(const Known& known) {
    return {kDescribing, known, {}};
  }

  template <typename... Fields>
  void operator()(Fields&... fields) {
    (Field(fields), ...);
  }
  // A field with an element for each IMU.
  template <typename T>
  void PerImu(std::vector<T>& range) {
    Field(range);
    Require(range.size() == known_.config.imus.size());
  }
  // Fails the reading of values that the code could not go on from, such as an
  // index out of range.
  void Require(bool holds) { failed_ |= reading() && !holds; }

  const Known& known() const { return known_; }
  int imus() const { return std::ssize(known_.config.imus); }
  bool reading() const { return mode_ == kReading; }
  bool failed() const { return failed_; }
  // Whether reading took exactly the bytes that were given.
  bool complete() const { return !failed_ && input_.empty(); }
  std::string& output() { return output_; }

 private:
  enum Mode { kWriting, kReading, kDescribing };

  Archive(Mode mode, const Known& known, std::string_view input)
      : mode_(mode), known_(known), input_(input) {}

  template <typename T>
  void Numbers(T* data, size_t count) {
    const size_t size = count * sizeof(T);
    if (mode_ == kDescribing) {
      output_ += std::is_floating_point_v<T> ? 'f'
                 : std::is_unsigned_v<T>     ? 'u'
                                             : 'i';
      output_ += std::to_string(sizeof(T)) + 'x' + std::to_string(count);
    } else if (mode_ == kWriting) {
      output_.append(reinterpret_cast<const char*>(data), size);
    } else if (size > input_.size()) {
      failed_ = true;
    } else if (size > 0) {
      for (size_t i = 0; std::is_same_v<T, bool> && i < count; ++i)
        Require(input_[i] == 0 || input_[i] == 1);
      if (!failed_) std::memcpy(data, input_.data(), size);
      input_.remove_prefix(size);
      // A float may be NaN, which marks a missing sample.
      if constexpr (std::is_same_v<T, double>) {
        for (size_t i = 0; i < count; ++i) Require(!std::isnan(data[i]));
      }
    }
  }

  // A number of elements, which the remaining input must be able to hold.
  uint32_t Count(size_t size) {
    auto count = static_cast<uint32_t>(size);
    Field(count);
    Require(count <= input_.size());
    return failed_ ? 0 : count;
  }

  // Stands for any number of elements.
  template <typename T>
  void Describe(char bracket) {
    T element = T();
    output_ += bracket;
    Field(element);
    output_ += bracket;
  }

  template <typename T>
  void Field(T& value) {
    if constexpr (std::is_arithmetic_v<T> || std::is_enum_v<T>) {
      Numbers(&value, 1);
    } else if constexpr (requires { value.Serialize(*this); }) {
      value.Serialize(*this);
    } else {
      Serialize(*this, value);
    }
  }

  template <typename Range>
  void Elements(Range& range) {
    if constexpr (std::is_arithmetic_v<typename Range::value_type>) {
      Numbers(range.data(), range.size());
    } else {
      for (auto& element : range) Field(element);
    }
  }

  template <typename Range>
  void Sequence(Range& range) {
    using T = typename Range::value_type;
    if (mode_ == kDescribing) return Describe<T>('|');
    const uint32_t count = Count(range.size());
    if (!reading() || std::is_arithmetic_v<T>) {
      range.resize(count);
      return Elements(range);
    }
    // One at a time, so that a wrong count claims no memory.
    range.clear();
    while (range.size() < count && !failed_) {
      range.push_back(T());
      Field(range.back());
    }
  }

  void Field(std::string& text) { Sequence(text); }
  template <typename T>
  void Field(std::vector<T>& range) {
    Sequence(range);
  }
  template <typename T>
  void Field(std::deque<T>& range) {
    Sequence(range);
  }
  template <typename T, size_t kSize>
  void Field(std::array<T, kSize>& range) {
    Elements(range);
  }

  template <typename T>
  void Field(std::optional<T>& value) {
    if (mode_ == kDescribing) return Describe<T>('?');
    bool present = value.has_value();
    Field(present);
    if (present != value.has_value())
      value = present ? std::optional<T>(T()) : std::nullopt;
    if (present) Field(*value);
  }

  template <typename T, int kRows, int kColumns, int kOptions>
  void Field(Eigen::Matrix<T, kRows, kColumns, kOptions>& matrix) {
    if constexpr (kRows == Eigen::Dynamic) {
      if (mode_ == kDescribing) return Describe<T>(kColumns == 1 ? '|' : '#');
      const uint32_t size = Count(matrix.size());
      const uint32_t columns =
          kColumns == Eigen::Dynamic ? Count(matrix.cols()) : kColumns;
      matrix.resize(columns == 0 ? 0 : size / columns, columns);
    }
    Numbers(matrix.data(), matrix.size());
  }

  Mode mode_;
  const Known& known_;
  bool failed_ = false;
  std::string_view input_;
  std::string output_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_ARCHIVE_H_
