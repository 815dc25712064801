// Writing values into a Message, and reading them back. Integers up to 2^53 are exact as doubles.
#pragma once

#include <tuple>

#include "robustmc/distributed.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {

[[noreturn]] inline void refuse_message() {
  refuse("a message between the parts of a matrix is damaged, or does not fit their shape");
}

inline void put(Message& message, double value) { message.push_back(value); }
inline void put(Message& message, Index value) { message.push_back(static_cast<double>(value)); }
inline void put(Message& message, bool value) { message.push_back(value); }
inline void put(Message& message, Complex value) {
  message.insert(message.end(), {value.real(), value.imag()});
}

template <class T>
void put(Message& message, const std::vector<T>& values) {
  put(message, static_cast<Index>(values.size()));
  for (const T& value : values) put(message, value);
}

template <class T>
void put(Message& message, const Matrix<T>& matrix) {
  put(message, matrix.rows);
  put(message, matrix.cols);
  put(message, matrix.values);
}

/// A struct whose `fields()` ties its members.
template <class Record, class = decltype(std::declval<Record>().fields())>
void put(Message& message, const Record& record);

template <class... Fields>
void put(Message& message, const std::tuple<Fields&...>& fields) {
  std::apply([&](const auto&... field) { (put(message, field), ...); }, fields);
}

template <class Record, class>
void put(Message& message, const Record& record) {
  put(message, const_cast<Record&>(record).fields());  // they are only read
}

template <class... Fields>
Message pack(const Fields&... fields) {
  Message message;
  (put(message, fields), ...);
  return message;
}

/// Reads fields in the order in which they were packed.
class Unpacker {
 public:
  explicit Unpacker(const Message& message) : message_(message) {}

  template <class... Fields>
  void into(Fields&... fields) {
    (take(fields), ...);
  }

 private:
  void take(double& value) {
    if (place_ == message_.size()) refuse_message();
    value = message_[place_++];
  }

  void take(Complex& value) {
    double real = 0, imaginary = 0;
    into(real, imaginary);
    value = {real, imaginary};
  }

  void take(Index& value) {
    double number = 0;
    take(number);
    if (!(number >= 0 && number <= 0x1p53)) refuse_message();
    value = static_cast<Index>(number);
  }

  void take(bool& value) {
    double number = 0;
    take(number);
    value = number != 0;
  }

  template <class... Fields>
  void take(std::tuple<Fields&...>& fields) {
    std::apply([&](auto&... field) { into(field...); }, fields);
  }

  template <class Record, class = decltype(std::declval<Record>().fields())>
  void take(Record& record) {
    auto fields = record.fields();
    take(fields);
  }

  template <class T>
  void take(Matrix<T>& matrix) {
    into(matrix.rows, matrix.cols, matrix.values);
    if (static_cast<double>(matrix.rows) * static_cast<double>(matrix.cols) !=
        static_cast<double>(matrix.values.size()))
      refuse_message();
  }

  template <class T>
  void take(std::vector<T>& values) {
    Index count = 0;
    take(count);
    if (static_cast<std::size_t>(count) > message_.size() - place_) refuse_message();
    values.resize(count);
    for (T& value : values) take(value);
  }

  const Message& message_;
  std::size_t place_ = 0;
};

}  // namespace robustmc::detail
