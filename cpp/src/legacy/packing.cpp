#include "legacy/packing.hpp"

#include <limits>

#include "linalg/types.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {
namespace {

using ArrayValues = decltype(Array::values);

template <class List>
void pack_list(const List& list, std::vector<double>& numbers) {
  numbers.push_back(static_cast<double>(list.size()));
  for (const auto& value : list) {
    if constexpr (std::is_same_v<typename List::value_type, Complex>) {
      numbers.insert(numbers.end(), {value.real(), value.imag()});
    } else {
      numbers.push_back(static_cast<double>(value));
    }
  }
}

class ListReader {
 public:
  explicit ListReader(const std::vector<double>& numbers) : numbers_(numbers) {}

  bool is_done() const { return next_ == numbers_.size(); }

  template <class List>
  List list() {
    const auto size = number<std::size_t>();
    require(size <= numbers_.size() - next_);
    List values(size, typename List::value_type{});
    for (auto& value : values) value = number<typename List::value_type>();
    return values;
  }

  template <std::size_t kType = 0>
  ArrayValues values(std::size_t type) {
    if constexpr (kType + 1 < std::variant_size_v<ArrayValues>) {
      if (type != kType) return values<kType + 1>(type);
    }
    require(type == kType);
    return list<std::variant_alternative_t<kType, ArrayValues>>();
  }

  template <class T>
  T number() {
    require(!is_done());
    const double x = numbers_[next_++];
    if constexpr (std::is_same_v<T, Complex>) {
      return {x, number<double>()};
    } else {
      using Limits = std::numeric_limits<T>;
      require(!Limits::is_integer || (x >= static_cast<double>(Limits::lowest()) &&
                                      x < static_cast<double>(Limits::max()) + 1));
      return static_cast<T>(x);
    }
  }

 private:
  static void require(bool is_sound) {
    if (!is_sound) refuse("the model's filler.sequence.sample_times is not whole");
  }

  const std::vector<double>& numbers_;
  std::size_t next_ = 0;
};

}  // namespace

std::vector<double> pack_arrays(const Arrays& arrays) {
  std::vector<double> numbers;
  for (const auto& [name, array] : arrays) {
    pack_list(name, numbers);
    pack_list(array.shape, numbers);
    numbers.push_back(static_cast<double>(array.values.index()));
    std::visit([&](const auto& values) { pack_list(values, numbers); }, array.values);
  }
  return numbers;
}

Arrays unpack_arrays(const std::vector<double>& numbers) {
  Arrays arrays;
  for (ListReader reader(numbers); !reader.is_done();) {
    Array& array = arrays[reader.list<std::string>()];
    array.shape = reader.list<std::vector<Index>>();
    array.values = reader.values(reader.number<std::size_t>());
  }
  return arrays;
}

}  // namespace robustmc::detail
