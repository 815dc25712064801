// The public functions that need no model.
#include "robustmc/robustmc.hpp"

#include "api/answer.hpp"
#include "api/checks.hpp"
#include "convex/whole_program.hpp"
#include "runtime/errors.hpp"
#include "runtime/memory.hpp"
#include "runtime/processors.hpp"

namespace robustmc {

using namespace detail;

template <class S>
Message answer(const MatrixView<S>& part, Index first, const Message& request,
               const Execution& execution) {
  check(part);
  check(execution);
  if (first < 0) refuse("a part cannot begin at column ", first);
  if (part.is_measured())
    refuse("the columns of a part cannot have bases of their own, an operator or sigma");
  Context context(execution);
  WholeMatrix<S> local(context, part, first);
  return answer_request(local, first, request);
}

template <class S>
ConvexSolution<S> solve_convex(const MatrixView<S>& matrix, const ConvexOptions& options) {
  check(matrix);
  check(options);
  if (matrix.measured_by || matrix.sigma.data)
    refuse("the convex program takes no operator or sigma");
  return solve_whole_matrix(matrix, options);
}

void require_memory(double bytes, const std::string& purpose) { require_room(bytes, purpose); }

void set_default_threads(int count) {
  if (count < 0) refuse("the number of threads must not be negative, not ", count);
  override_thread_count(count);
}

const char* version() { return ROBUSTMC_VERSION; }

BuildInfo build_info() {
#ifdef __VERSION__
  const char* compiler = __VERSION__;
#else
  const char* compiler = "unknown";
#endif
  return {instruction_set(), EIGEN_VERSION_STRING, compiler, default_thread_count(),
          usable_instruction_sets()};
}

#define INSTANTIATE(S)                                                                       \
  template Message answer<S>(const MatrixView<S>&, Index, const Message&, const Execution&); \
  template ConvexSolution<S> solve_convex<S>(const MatrixView<S>&, const ConvexOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc
