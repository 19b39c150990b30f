// Writes state as bytes and reads it back through the same code.
#ifndef RIGCAL_CORE_SAVING_ARCHIVE_H_
#define RIGCAL_CORE_SAVING_ARCHIVE_H_

#include <Eigen/Core>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

namespace rigcal {

static_assert(std::endian::native == std::endian::little,
              "saved state is little-endian");

// A type takes part by listing its fields in `void Serialize(Archive&)`, or in
// a free `void Serialize(Archive&, Type&)`. The order of that list is the
// stored format: a new field is read only `if (archive.version() >= ...)`.
class Archive {
 public:
  // For writing.
  explicit Archive(uint32_t version) : version_(version) {}
  // For reading.
  Archive(uint32_t version, std::string_view input)
      : version_(version), reading_(true), input_(input) {}

  template <typename... Fields>
  void operator()(Fields&... fields) {
    (Field(fields), ...);
  }

  uint32_t version() const { return version_; }
  // Whether reading took exactly the bytes that were given.
  bool complete() const { return !failed_ && input_.empty(); }
  void Fail() { failed_ = true; }
  std::string& output() { return output_; }

 private:
  void Bytes(void* data, size_t size) {
    if (size == 0) return;
    if (!reading_) {
      output_.append(static_cast<const char*>(data), size);
    } else if (size > input_.size()) {
      failed_ = true;
    } else {
      std::memcpy(data, input_.data(), size);
      input_.remove_prefix(size);
    }
  }

  // A number of elements, which the remaining input must be able to hold.
  uint32_t Count(size_t size) {
    auto count = static_cast<uint32_t>(size);
    Field(count);
    failed_ |= reading_ && count > input_.size();
    return failed_ ? 0 : count;
  }

  template <typename T>
  void Field(T& value) {
    if constexpr (std::is_arithmetic_v<T> || std::is_enum_v<T>) {
      Bytes(&value, sizeof value);
    } else if constexpr (requires { value.Serialize(*this); }) {
      value.Serialize(*this);
    } else {
      Serialize(*this, value);
    }
  }

  template <typename Range>
  void Elements(Range& range) {
    if constexpr (requires {
                    requires std::is_arithmetic_v<
                        std::remove_pointer_t<decltype(range.data())>>;
                  }) {
      Bytes(range.data(), range.size() * sizeof *range.data());
    } else {
      for (auto& element : range) Field(element);
    }
  }

  template <typename Range>
  void Sequence(Range& range) {
    range.resize(Count(range.size()));
    Elements(range);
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
    bool present = value.has_value();
    Field(present);
    if (present != value.has_value())
      value = present ? std::optional<T>(T()) : std::nullopt;
    if (present) Field(*value);
  }

  template <typename T, int kRows, int kColumns, int kOptions>
  void Field(Eigen::Matrix<T, kRows, kColumns, kOptions>& matrix) {
    if constexpr (kRows == Eigen::Dynamic) {
      const uint32_t size = Count(matrix.size());
      const uint32_t columns =
          kColumns == Eigen::Dynamic ? Count(matrix.cols()) : kColumns;
      matrix.resize(columns == 0 ? 0 : size / columns, columns);
    }
    Elements(matrix);
  }

  uint32_t version_;
  bool reading_ = false;
  bool failed_ = false;
  std::string_view input_;
  std::string output_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_ARCHIVE_H_
