// How one part of a distributed matrix answers a request.
#pragma once

#include "input/whole_matrix.hpp"

namespace robustmc::detail {

/// `first` is the number of the part's column 0.
template <class S>
Message answer_request(WholeMatrix<S>& part, Index first, const Message& request);

}  // namespace robustmc::detail
