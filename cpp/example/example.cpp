#include <cmath>
#include <cstdio>
#include <robustmc/robustmc.hpp>
#include <vector>

int main() {
  const int m = 40, n = 300;
  std::vector<double> data(m * n);
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < m; ++i) data[i + j * m] = std::sin(0.3 * i + j);  // rank 2
  }
  for (int i = 0; i < m; ++i) data[i + 7 * m] += std::cos(i * i);  // sample 7 is corrupt
  data[3] = NAN;                                                   // and one entry is missing

  const auto view = robustmc::column_major(data.data(), m, n);
  const robustmc::Fit<double> fit = robustmc::recover(view);
  std::vector<double> filled(m * n);
  robustmc::complete(fit.model, view, {filled.data(), 1, m});

  std::printf("robustmc %s (%s): rank %d\n", robustmc::version(),
              robustmc::build_info().instruction_set, static_cast<int>(fit.model.rank()));
  return fit.columns.outliers[7] && std::abs(filled[3] - std::sin(0.9)) < 1e-9 ? 0 : 1;
}
