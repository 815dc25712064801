#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {

template <class S>
Kernels<S> table() {
  Kernels<S> result{};
  result.add_product = add_product<S>;
  enter_skinny(result);
  enter_listed(result);
  enter_sum_columns(result);
  enter_single_tiles(result);
  enter_scan(result);
  enter_conditional(result);
  enter_many_conditionals(result);
  enter_one_pass(result);
  enter_tiled_system(result);
  return result;
}

template Kernels<double> table();
template Kernels<Complex> table();

}  // namespace robustmc::detail::ROBUSTMC_TARGET
