#include "measured/reading_set.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/shrinkage.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail::measured {
namespace {

// A Gram matrix is cheap up to so many features and multiplications.
constexpr Index kMostGramFeatures = 1024;
constexpr double kMostGramWork = 1.2e9;
// Its values below this share of the largest are rounding.
constexpr double kLeastGramValue = 1e-13;

}  // namespace

template <class S>
double ReadingSet<S>::entries() const {
  Index count = 0;
  for (const Reading<S>& reading : readings_) count += reading.size();
  return static_cast<double>(count);
}

template <class S>
void ReadingSet<S>::for_each(const std::function<void(Index)>& visit) const {
  sum(0, [&](int&, Index j) { visit(j); });
}

template <class S>
ReadingSet<S> ReadingSet<S>::changed(const std::function<Reading<S>(Index)>& change) const {
  std::vector<Reading<S>> readings(size());
  for_each([&](Index j) { readings[j] = change(j); });
  const auto is_empty = [](const Reading<S>& reading) { return reading.size() == 0; };
  readings.erase(std::remove_if(readings.begin(), readings.end(), is_empty), readings.end());
  return {*pool_, *operators_, std::move(readings)};
}

template <class S>
typename ReadingSet<S>::Images ReadingSet<S>::measure(const Mat<S>& x) const {
  if (operators_->is_shared()) return {operators_->apply(0, x)};
  require_room(entries() * bytes_of<S>(x.cols()), x.cols(), " directions through each operator");
  Images images(size());
  for_each([&](Index j) {
    images[j] =
        operators_->apply(readings_[j].column, x)(readings_[j].rows, Eigen::placeholders::all);
  });
  return images;
}

template <class S>
Mat<S> ReadingSet<S>::image(const Images& images, Index j) const {
  if (!operators_->is_shared()) return images[j];
  return images[0](readings_[j].rows, Eigen::placeholders::all);
}

template <class S>
Mat<S> ReadingSet<S>::no_pull(Index cols) const {
  return Mat<S>::Zero(operators_->is_shared() ? operators_->n_rows() : operators_->n_features(),
                      cols);
}

template <class S>
void ReadingSet<S>::add_pull(Index j, const Mat<S>& b, Mat<S>& sum) const {
  if (operators_->is_shared()) {
    sum(readings_[j].rows, Eigen::placeholders::all) += b;
    return;
  }
  Mat<S> whole = Mat<S>::Zero(operators_->n_rows(), b.cols());
  whole(readings_[j].rows, Eigen::placeholders::all) = b;
  sum += operators_->adjoint(readings_[j].column, whole);
}

template <class S>
Mat<S> ReadingSet<S>::pulled(const Mat<S>& sum) const {
  return operators_->is_shared() ? operators_->adjoint(0, sum) : sum;
}

template <class S>
Mat<S> ReadingSet<S>::round_trip(const Mat<S>& x,
                                 const std::function<Mat<S>(Index, Mat<S>)>& change) const {
  const Mat<S> shared = operators_->is_shared() ? operators_->apply(0, x) : Mat<S>();
  // A sample's own operator is used both ways at once, while it is in the cache.
  return pulled(sum(no_pull(x.cols()), [&](Mat<S>& total, Index j) {
    const auto at_rows = [&](const Mat<S>& whole) -> Mat<S> {
      return whole(readings_[j].rows, Eigen::placeholders::all);
    };
    add_pull(
        j,
        change(j, operators_->is_shared() ? at_rows(shared)
                                          : at_rows(operators_->apply(readings_[j].column, x))),
        total);
  }));
}

template <class S>
Gram<S> ReadingSet<S>::gram(const std::function<Reals(Index)>& weights) const {
  const Index m = operators_->n_features(), k = operators_->n_rows();
  const auto n = static_cast<double>(size());
  Reals by_row;
  if (operators_->is_shared()) {
    by_row = sum(Reals(Reals::Zero(k)),
                 [&](Reals& total, Index j) { total(readings_[j].rows) += weights(j) / n; });
  }
  if (operators_->is_identity()) return {{}, by_row};
  const auto times = [&](const Mat<S>& x) -> Mat<S> {
    if (operators_->is_shared())
      return operators_->adjoint(0, scaled_rows<S>(operators_->apply(0, x), by_row));
    return round_trip(x, [&](Index j, Mat<S> b) { return scaled_rows<S>(b, weights(j) / n); });
  };
  const double work =
      (operators_->is_shared() ? 1 : n) * static_cast<double>(k) * square(static_cast<double>(m));
  if (m > kMostGramFeatures || work > kMostGramWork) {
    Random random(0);
    const Vec<S> probe = random_matrix<S>(m, 1, random).normalized();
    return {{}, Reals::Constant(m, real(probe.dot(times(probe).col(0))))};
  }
  Eigenpairs<S> pairs = eigenpairs<S>(times(Mat<S>::Identity(m, m)), kInfinity, m);
  return {std::move(pairs.vectors),
          (pairs.values > kLeastGramValue * pairs.values[0]).select(pairs.values, 0)};
}

#define INSTANTIATE(S) template class ReadingSet<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::measured
