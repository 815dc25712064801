#include "bayes/entries.hpp"

#include "linalg/statistics.hpp"

namespace robustmc::detail {

double log_student(double size, double squares, double dof) {
  return log_gamma((dof + size) / 2) - log_gamma(dof / 2) - size / 2 * std::log(dof / 2) -
         (dof + size) / 2 * std::log1p(squares / dof);
}

}  // namespace robustmc::detail
