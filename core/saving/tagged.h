// A record is a run of fields in any order, each a tag, a length and that many
// bytes. Tags and lengths are varints. A reader skips the tags that it does not
// know, and leaves a value alone if its tag is missing.
//
//   integer, enum, bool   a varint; a negative number as its two's complement
//   double                8 bytes, little-endian. Left out unless it is finite
//   string, array         the elements in a row; doubles must be finite
//   optional              the field, or none
//   struct                a record
//   vector of others      the field, once for each element
#ifndef RIGCAL_CORE_SAVING_TAGGED_H_
#define RIGCAL_CORE_SAVING_TAGGED_H_

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

namespace rigcal {

// A struct takes part through a free `void Fields(Record&, Type&)`, which calls
// the record with each tag and member, and serves for writing and reading. A
// tag is for ever: never change its meaning or its default, and never reuse it.
class Record {
 public:
  // For writing.
  Record() = default;
  // For reading. `bytes` must outlive it, and any string_view that it fills.
  explicit Record(std::string_view bytes);

  template <typename T>
  void operator()(uint64_t tag, T& value) {
    if (!reading_) return Put(tag, value);
    for (const Field& field : fields_) {
      if (field.tag == tag && !failed_) Get(field.bytes, value);
    }
  }
  // For a field that a released version lacks. Its working state is used only
  // if its knowledge would be written the same again.
  template <typename T>
  void UnlessDefault(uint64_t tag, T& value) {
    if (reading_ || value != T()) (*this)(tag, value);
  }
  // Fails the reading unless something holds.
  void Require(bool holds) { failed_ |= reading_ && !holds; }

  bool reading() const { return reading_; }
  bool failed() const { return failed_; }
  std::string& output() { return output_; }

 private:
  struct Field {
    uint64_t tag = 0;
    std::string_view bytes;
  };

  template <typename T>
  static constexpr bool kIsInteger = std::is_integral_v<T> || std::is_enum_v<T>;
  template <typename T>
  static constexpr bool kIsArray = requires(T array) {
    requires std::is_arithmetic_v<
        std::remove_pointer_t<decltype(array.data())>>;
  };

  void PutBytes(uint64_t tag, const void* data, size_t size);
  void PutInteger(uint64_t tag, uint64_t value);
  uint64_t GetInteger(std::string_view bytes);

  template <typename T>
  void Put(uint64_t tag, T& value) {
    if constexpr (kIsInteger<T>) {
      PutInteger(tag, static_cast<uint64_t>(value));
    } else if constexpr (std::is_same_v<T, double>) {
      if (std::isfinite(value)) PutBytes(tag, &value, sizeof value);
    } else if constexpr (kIsArray<T>) {
      PutBytes(tag, value.data(), value.size() * sizeof *value.data());
    } else if constexpr (requires { value.has_value(); }) {
      if (value) Put(tag, *value);
    } else if constexpr (requires { value.emplace_back(); }) {
      for (auto& element : value) Put(tag, element);
    } else {
      Record inner;
      Fields(inner, value);
      Put(tag, inner.output_);
    }
  }

  template <typename T>
  void Get(std::string_view bytes, T& value) {
    if constexpr (kIsInteger<T>) {
      const uint64_t integer = GetInteger(bytes);
      value = static_cast<T>(integer);
      Require(static_cast<uint64_t>(value) == integer);
    } else if constexpr (std::is_same_v<T, double>) {
      GetArray(bytes, &value, 1);
    } else if constexpr (std::is_same_v<T, std::string_view>) {
      value = bytes;
    } else if constexpr (kIsArray<T>) {
      if constexpr (requires { value.clear(); })
        value.resize(bytes.size() / sizeof *value.data());
      GetArray(bytes, value.data(), value.size());
    } else if constexpr (requires { value.has_value(); }) {
      value = typename T::value_type();
      Get(bytes, *value);
    } else if constexpr (requires { value.emplace_back(); }) {
      Get(bytes, value.emplace_back());
    } else {
      Record inner(bytes);
      Fields(inner, value);
      Require(!inner.failed_);
    }
  }

  template <typename T>
  void GetArray(std::string_view bytes, T* data, size_t count) {
    Require(bytes.size() == count * sizeof(T));
    if constexpr (std::is_same_v<T, bool>)
      Require(
          std::ranges::all_of(bytes, [](char c) { return c == 0 || c == 1; }));
    if (failed_ || count == 0) return;
    std::memcpy(data, bytes.data(), bytes.size());
    if constexpr (std::is_same_v<T, double>)
      Require(std::all_of(data, data + count,
                          [](T x) { return std::isfinite(x); }));
  }

  bool reading_ = false;
  bool failed_ = false;
  std::vector<Field> fields_;
  std::string output_;
};

template <typename T>
std::string WriteRecord(T& value) {
  Record record;
  Fields(record, value);
  return std::move(record.output());
}

// False if the bytes are no such record.
template <typename T>
[[nodiscard]] bool ReadRecord(std::string_view bytes, T& value) {
  Record record(bytes);
  Fields(record, value);
  return !record.failed();
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_TAGGED_H_
