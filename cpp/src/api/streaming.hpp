// The operations of robustmc/stream.hpp, on its private state.
#pragma once

#include "stream/follower.hpp"

namespace robustmc::detail::api {

Follower start_stream(const MatrixView<double>& history, const StreamOptions& options);
Update update_stream(Follower& follower, const MatrixView<double>& samples,
                     const Execution& execution);
Matrix<double> stream_subspace(const Follower& follower);

/// The entries of a file or a pickle.
Arrays stream_arrays(Follower follower);
Follower stream_of(Arrays arrays);

}  // namespace robustmc::detail::api
