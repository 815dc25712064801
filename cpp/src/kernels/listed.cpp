// Products with a sparse block. An entry meets one short row of U at a time, so these go by fixed
// lanes, not by loops whose length is known only at run time.
#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

template <class S>
void correlate_listed(Panel<const S> rows, Listing listing, const S* x, Panel<S> out) {
  for (Index j = 0; j < listing.cols; ++j) {
    for (Index d = 0; d < out.rows; d += kTile) {
      Lane<S> sum = Lane<S>::Zero();
      for (Index p = listing.starts[j]; p < listing.starts[j + 1]; ++p)
        sum += lane_at(rows.data + listing.rows[p] * rows.stride + d) * x[p];
      for (Index i = 0; i < kTile && d + i < out.rows; ++i)
        out.data[j * out.stride + d + i] = sum[i];
    }
  }
}

template <class S>
void subtract_listed(Panel<const S> rows, Listing listing, Panel<const S> c, const S* x, S* out) {
  Eigen::VectorX<S> coefficients = Eigen::VectorX<S>::Zero(rows.rows);
  for (Index j = 0; j < listing.cols; ++j) {
    for (Index d = 0; d < c.rows; ++d) coefficients[d] = c.data[j * c.stride + d];
    for (Index p = listing.starts[j]; p < listing.starts[j + 1]; ++p) {
      const S* row = rows.data + listing.rows[p] * rows.stride;
      Lane<S> sum = Lane<S>::Zero();
      for (Index d = 0; d < rows.rows; d += kTile)
        sum += lane_at(row + d).conjugate().cwiseProduct(lane_at(&coefficients[d]));
      out[p] = x[p] - sum.sum();
    }
  }
}

template <class S>
void accumulate_listed(Panel<const S> w, Listing listing, const S* x, Panel<S> out) {
  for (Index j = 0; j < listing.cols; ++j) {
    const Index begin = listing.starts[j], end = listing.starts[j + 1];
    const auto place = [&](Index d, Index p) {
      return out.data + listing.rows[p] * out.stride + d;
    };
    Index d = 0;
    for (; d + kTile <= w.rows; d += kTile) {
      const Lane<S> weight = lane_at(w.data + j * w.stride + d);
      for (Index p = begin; p < end; ++p) Eigen::Map<Lane<S>>(place(d, p)) += weight * conj(x[p]);
    }
    for (; d < w.rows; ++d) {
      const S weight = w.data[j * w.stride + d];
      for (Index p = begin; p < end; ++p) *place(d, p) += weight * conj(x[p]);
    }
  }
}

template <class S>
void add_to_columns(const S* t, const Index* places, Index count, Panel<S> out) {
  for (Index p = 0; p < count; ++p) {
    S* column = out.data + places[p] * out.stride;
    const S* next = out.data + places[p + (p + 1 < count)] * out.stride;
    Index i = 0;
    for (; i + 2 * kTile <= out.rows; i += 2 * kTile) {
      Eigen::internal::prefetch(next + i);
      Eigen::Map<Lane<S>>(column + i) += lane_at(t + i);
      Eigen::Map<Lane<S>>(column + i + kTile) += lane_at(t + i + kTile);
    }
    for (; i + kTile <= out.rows; i += kTile) Eigen::Map<Lane<S>>(column + i) += lane_at(t + i);
    for (; i < out.rows; ++i) column[i] += t[i];
  }
}

}  // namespace

template <class S>
void enter_listed(Kernels<S>& table) {
  table.correlate_listed = correlate_listed<S>;
  table.subtract_listed = subtract_listed<S>;
  table.accumulate_listed = accumulate_listed<S>;
  table.add_to_columns = add_to_columns<S>;
}

template void enter_listed(Kernels<double>&);
template void enter_listed(Kernels<Complex>&);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
