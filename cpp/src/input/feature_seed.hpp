// Some features of a dense matrix, copied as they are stored, so that their rounding is known.
#pragma once

#include <cstring>

#include "linalg/types.hpp"

namespace robustmc::detail {

template <class S>
class FeatureSeed {
 public:
  FeatureSeed(const MatrixView<S>& whole, const Indices& features) : view_(whole) {
    view_.rows = length(features);
    view_.basis = {};
    view_.values = copied(whole.values, features, values_);
    if (whole.mask.data) view_.mask = copied(whole.mask, features, mask_);
  }
  FeatureSeed(const FeatureSeed&) = delete;

  const MatrixView<S>& view() const { return view_; }

 private:
  Strided copied(const Strided& from, const Indices& features, std::vector<char>& to) const {
    const Index bytes = from.element.bytes, m = length(features);
    to.resize(bytes * m * view_.cols);
    for (Index i = 0; i < m; ++i) {
      const char* row = static_cast<const char*>(from.data) + features[i] * from.row_stride;
      for (Index j = 0; j < view_.cols; ++j)
        std::memcpy(&to[(i + j * m) * bytes], row + j * from.col_stride, bytes);
    }
    return {to.data(), from.element, bytes, bytes * m};
  }

  MatrixView<S> view_;
  std::vector<char> values_, mask_;
};

}  // namespace robustmc::detail
