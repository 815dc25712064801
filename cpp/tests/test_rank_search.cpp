// The search for the rank, against planted truth. It starts from rank 0, with no convex program.
#include "fit/exact_rank.hpp"
#include "helpers.hpp"

namespace robustmc::detail {
namespace {

template <class S>
struct Searched {
  explicit Searched(const Mat<S>& data)
      : matrix(context, column_major(data.data(), data.rows(), data.cols())), drawn(matrix, false) {
    drawn.cover(static_cast<double>(data.cols()));
  }

  SearchResult<S> search() {
    const Mat<S> none(matrix.rows, 0);
    return search_rank<S>(context, drawn, {Subspace<S>(none, {}, none), true}, options,
                          kDoublePrecision);
  }

  Context context;
  WholeMatrix<S> matrix;
  WorkingSet<S> drawn;
  RecoverOptions options;
};

// The share of the clean matrix that lies outside the subspace.
template <class S>
double share_outside(const Subspace<S>& subspace, const Mat<S>& clean) {
  const Mat<S> u = orthonormal_basis<S>(subspace.unwhitened());
  return distance<S>(times<S>(u, times<S>(u.adjoint(), clean)), clean) / clean.norm();
}

// Of variance 1. The sum of three uniform numbers is near enough to normal.
Mat<double> unit_noise(Index rows, Index cols, Random& random) {
  Mat<double> sum = Mat<double>::Zero(rows, cols);
  for (int term = 0; term < 3; ++term) sum += 2 * draw<double>(rows, cols, random);
  return sum;
}

std::vector<Direction> with_shares(const std::vector<double>& shares, double chance) {
  std::vector<Direction> directions;
  for (const double share : shares) directions.push_back({share, chance, false});
  return directions;
}

}  // namespace

TEST_CASE_TEMPLATE("an exact rank is found, and only the clean columns fit it", S, double,
                   Complex) {
  Random random(40);
  for (const Index rank : {1, 3, 11}) {
    CAPTURE(rank);
    const Planted<S> planted = plant<S>(60, 300, rank, 0.2, random);
    const SearchResult<S> found = Searched<S>(planted.data).search();
    REQUIRE(found.scoring.subspace.rank() == rank);
    CHECK(found.exact);
    CHECK(found.scoring.status == Status::converged);
    CHECK(share_outside(found.scoring.subspace, planted.clean) < 1e-10);
    const Flags fits = found.scoring.posterior.exact(kRoundingMargin * kDoublePrecision);
    CHECK((fits.cast<std::uint8_t>() != as_eigen(planted.outliers).array()).all());
  }
}

TEST_CASE("a loud feature gets a noise of its own, and no direction") {
  Random random(41);
  const Planted<double> planted = plant<double>(20, 600, 3, 0.1, random);
  Reals noise = Reals::Constant(20, 0.01);
  noise[7] = 0.3;
  const Mat<double> data = planted.data + scaled_rows<double>(unit_noise(20, 600, random), noise);
  const SearchResult<double> found = Searched<double>(data).search();
  CHECK(!found.exact);
  CHECK(found.scoring.subspace.rank() == 3);
  CHECK(share_outside(found.scoring.subspace, planted.clean) < 0.05);
  const Reals whitening = found.scoring.subspace.row_factors();
  CHECK(whitening[0] / whitening[7] == doctest::Approx(30).epsilon(0.3));
}

TEST_CASE("pure noise has rank 0") {
  Random random(42);
  for (const Index rows : {10, 80}) {
    const Mat<double> data = unit_noise(rows, 400, random);
    const SearchResult<double> found = Searched<double>(data).search();
    CHECK(found.scoring.subspace.rank() == 0);
    CHECK(!found.exact);
  }
}

TEST_CASE("a given rank is kept, and below the true one the fit is not exact") {
  Random random(43);
  const Planted<double> planted = plant<double>(40, 300, 4, 0.1, random);
  for (const Index rank : {2, 4}) {
    Searched<double> searched(planted.data);
    searched.options.rank = rank;
    const SearchResult<double> found = searched.search();
    CHECK(found.scoring.subspace.rank() == rank);
    CHECK(found.exact == (rank == 4));
  }
}

TEST_CASE("a trial for exactness drops a spare direction, and fails under noise") {
  Random random(44);
  const Planted<double> planted = plant<double>(30, 200, 2, 0.1, random);
  const Mat<double> near_truth = orthonormal_basis<double>(
      side_by_side<double>(planted.clean.leftCols(2), draw<double>(30, 1, random)));
  const Subspace<double> start =
      with_weak_prior(Subspace<double>(near_truth, Reals::Ones(3), Mat<double>(30, 0)));
  for (const double noise : {0.0, 1e-6}) {
    const Mat<double> data = planted.data + noise * unit_noise(30, 200, random);
    Searched<double> searched(data);
    RankSteps<double> steps(searched.context, searched.drawn, searched.options, kDoublePrecision);
    const std::optional<RankedFit<double>> fit = ExactSearch<double>(steps).trial(start);
    REQUIRE(fit.has_value() == (noise == 0));
    if (fit) CHECK(fit->rank() == 2);
  }
}

TEST_CASE("windows of clean observations give the exact subspace") {
  Random random(45);
  Planted<double> planted = plant<double>(60, 400, 3, 0, random);
  planted.data = planted.clean;
  for (Index j = 0; j < 400; ++j) {
    const Index first = std::clamp<Index>(random.below(60) - 7, 0, 45);
    planted.data.col(j).head(first).setConstant(kNaN);
    planted.data.col(j).tail(45 - first).setConstant(kNaN);
  }
  const SearchResult<double> found = Searched<double>(planted.data).search();
  CHECK(found.exact);
  CHECK(found.scoring.subspace.rank() == 3);
  CHECK(share_outside(found.scoring.subspace, planted.clean) < 1e-8);
}

TEST_CASE("blocks determine the subspace only if they share as many features as its rank") {
  Random random(46);
  for (const Index shared : {2, 8}) {
    Mat<double> data = plant<double>(40, 300, 3, 0, random).clean;
    data.topLeftCorner(20 - shared / 2, 150).setConstant(kNaN);
    data.bottomRightCorner(20 - shared / 2, 150).setConstant(kNaN);
    CHECK(Searched<double>(data).search().scoring.status ==
          (shared < 3 ? Status::ambiguous : Status::converged));
  }
}

TEST_CASE("directions are real above chance, and stand out before a gap") {
  const std::vector<Direction> directions = with_shares({0.6, 0.5, 0.05, 0.04, 0.01}, 0.02);
  CHECK(count_real(directions) == 4);
  CHECK(count_outstanding(with_shares({0.6, 0.5, 0.05, 0.04}, 0.02), true, 4) == 2);
  // Where so many directions leave too little over, a large share is not enough.
  CHECK(count_outstanding(with_shares({0.8, 0.2, 0.15}, 0.08), true, 3) == 3);
  CHECK(count_outstanding(with_shares({0.8, 0.2, 0.15}, 0.08), true, 1) == 1);
}

}  // namespace robustmc::detail
