// Recovery from a matrix whose columns lie in parts on other processes or machines.
//
// The library moves no data itself. It puts each request in a message, the caller has `answer` run
// on every part, by whatever transport, and hands the answers back.
#pragma once

#include "robustmc/export.hpp"
#include "robustmc/options.hpp"
#include "robustmc/results.hpp"

namespace robustmc {

/// Opaque, and understood only by the same version of the library.
using Message = std::vector<double>;

/// The parts are runs of whole columns, and each column is in exactly one. Both hooks are called on
/// the calling thread.
template <class Scalar>
struct DistributedMatrix {
  Index rows = 0;
  Index cols = 0;
  Element element;      ///< As the parts store it, which tells rounding from noise.
  Basis<Scalar> basis;  ///< None, or one for all columns. The parts need not know it.

  /// Returns the entrywise sum of the parts' answers, each of which has `size` numbers.
  std::function<Message(const Message& request, Index size)> sum;
  /// Passes the answer of each part to `receive`, once, in any order.
  std::function<void(const Message& request, const std::function<void(const Message&)>& receive)>
      collect;
  Order order = {};  ///< Of all the columns.
};

/// As for a view. Only a sample of the columns, and the results, come to this process.
template <class Scalar>
ROBUSTMC_API Fit<Scalar> recover(const DistributedMatrix<Scalar>& matrix,
                                 const RecoverOptions& options = {});

template <class Scalar>
ROBUSTMC_API Columns<Scalar> filter(const Model<Scalar>& model,
                                    const DistributedMatrix<Scalar>& matrix,
                                    const Execution& execution = {});

template <class Scalar>
ROBUSTMC_API Clusters<Scalar> cluster(const DistributedMatrix<Scalar>& matrix,
                                      const ClusterOptions& options = {});

/// The answer of the part that begins at column `first`. It keeps no state, so a part that is lost
/// can simply be asked again.
template <class Scalar>
ROBUSTMC_API Message answer(const MatrixView<Scalar>& part, Index first, const Message& request,
                            const Execution& execution = {});

}  // namespace robustmc
