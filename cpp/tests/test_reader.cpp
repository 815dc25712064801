#include "helpers.hpp"
#include "input/reader.hpp"

namespace robustmc::detail {

TEST_CASE_TEMPLATE("a block's operators are those of the zero-filled matrix", S, double, Complex) {
  Random random(4);
  const Index m = 131, n = 5, k = 3;
  const Indices columns = consecutive(n);
  for (const double observed : {0.9, 0.2}) {
    const Mat<S> full = draw<S>(m, n, random), u = draw<S>(m, k, random), c = draw<S>(k, n, random);
    const Mat<S> seen = (draw<double>(m, n, random).array() + 0.5 < observed)
                            .template cast<double>()
                            .template cast<S>();
    const Mat<S> holed = (seen.array() == S(1)).select(full, S(kNaN)),
                 transposed = holed.transpose();
    const Mat<S> zeroed = full.cwiseProduct(seen);

    for (const auto& view :
         {column_major(holed.data(), m, n), row_major(transposed.data(), m, n)}) {
      Block<S> block;
      ReadBuffers<S> buffers;
      Reader<S>(view).read(columns, block, buffers);
      CHECK(block.packed == (observed < 0.5));
      CHECK(block.energy.sum() == doctest::Approx(zeroed.squaredNorm()));

      Mat<S> along(k, n), sums = Mat<S>::Zero(k, m), residual = Mat<S>::Zero(m, n);
      block.correlate(TallMatrix<S>(u), block.values.data(), along);
      CHECK(distance(along, times<S>(u.adjoint(), zeroed)) < 1e-13);
      block.accumulate(c, block.values.data(), sums);
      CHECK(distance(sums, times<S>(c, zeroed.adjoint())) < 1e-13);
      block.subtract(TallMatrix<S>(u), c, block.values.data(), block.values.data());
      block.add_to(block.values.data(), residual);
      CHECK(distance<S>(residual, (full - times(u, c)).cwiseProduct(seen)) < 1e-13);
    }
  }
}

TEST_CASE("a column of extreme size keeps its digits") {
  const double values[] = {3e300, 4e300, 3e-300, 4e-300};
  Block<double> block;
  ReadBuffers<double> buffers;
  Reader<double>(column_major(values, 2, 2)).read({0, 1}, block, buffers);
  CHECK(std::sqrt(block.energy[0]) * block.gain[0] / 5e300 == doctest::Approx(1));
  CHECK(std::sqrt(block.energy[1]) * block.gain[1] / 5e-300 == doctest::Approx(1));
}

}  // namespace robustmc::detail
