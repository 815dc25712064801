#include "detect/one_pass.hpp"

#include "input/convert.hpp"
#include "input/gap_bits.hpp"
#include "linalg/decompositions.hpp"
#include "model/objective.hpp"
#include "model/projector.hpp"

namespace robustmc::detail {
namespace {

constexpr Index kProbes = 2;
// The probes join the directions' system under this ridge. They then take nothing from the fit, and
// the forward substitution leaves p'e / sqrt(ridge) in their places.
constexpr double kProbeRidge = 0x1p100;
// They must put the residual this far below rounding. They understate it so once in 10,000 times.
constexpr double kProbeMargin = 100;
// A misfit of this share of the energy keeps 9 digits, if no pivot is below the second.
constexpr double kLeastMisfitShare = 1e-6, kLeastSafePivot = 0.1;
// A task has so many bytes, within these limits on its columns. Where rows are contiguous, memory
// is read well only in long runs, so it has up to the last.
constexpr Index kTaskBytes = 512 << 10, kLeastTaskColumns = 8, kMostTaskColumns = 256,
                kRowMajorColumns = 512;
constexpr Index kTasksPerReport = 64;

}  // namespace

struct OnePassFilter::Worker {
  explicit Worker(Index directions) : system(directions), solution(padded(directions)) {}

  SmallSystem<double> system;
  Vec<double> solution;
  Buffer<double> converted, scratch, correlations, energies;
  std::vector<std::uint64_t> gaps;
  Indices listed;
};

bool OnePassFilter::suits(const Reader<double>& reader, const Subspace<double>& subspace,
                          double rounding) {
  const auto m = static_cast<double>(reader.rows());
  const double typical_share = m / (m + subspace.strength.square().sum());
  return kernels<double>().one_pass && reader.is_dense_and_plain() &&
         reader.rows() >= std::max(kWordBits, 2 * (subspace.rank() + kProbes)) &&
         (typical_share > kLeastMisfitShare || typical_share < square(rounding));
}

OnePassFilter::OnePassFilter(const Reader<double>& reader, const Subspace<double>& subspace,
                             double rounding)
    : reader_(reader), subspace_(subspace), rounding_(rounding) {
  const Index m = reader.rows(), k = subspace.rank(), size = padded(k + kProbes);
  const Projector<double> projector(subspace);
  center_energy_ = projector.center_energy();
  shrinks_ = projector.shrinks();
  prior_ = no_prior_ = Reals::Constant(k + kProbes, kProbeRidge);
  prior_.head(k) = projector.prior;
  no_prior_.head(k) = projector.no_prior;

  Random random(0);
  const Mat<double>& u = subspace.directions.columns;
  Mat<double> probes = Mat<double>::NullaryExpr(m, kProbes, [&] { return random.uniform() - 0.5; });
  for (int pass = 0; pass < 2; ++pass)
    add_product<double>(probes, u, product<double>(u, probes, Product::adjoint_left),
                        Product::plain, -1);
  rows_.setZero(size, m);
  rows_.topRows(k) = subspace.directions.rows.topRows(k);
  rows_.middleRows(k, kProbes) = orthonormal_basis<double>(probes).transpose();

  const Reals whitening = subspace.row_factors();
  terms_.setZero(kTile, (kLeadingTerms + size) * divide_up(m, kTile));
  for (Index i = 0; i < m; ++i) {
    auto terms =
        terms_.row(i % kTile).segment(i / kTile * (kLeadingTerms + size), kLeadingTerms + size);
    terms[0] = reader.feature_scale()[i] * whitening[i];
    terms[1] = subspace.centered() ? -subspace.center.columns(i, 0) * whitening[i] : 0;
    terms.tail(size) = rows_.col(i);
  }
}

void OnePassFilter::read(Index first, Index count, Worker& worker) const {
  const MatrixView<double>& view = reader_.view();
  const Index m = view.rows, size = rows_.rows(), words = divide_up(m, kWordBits);
  worker.gaps.resize(words * count);
  worker.correlations.reserve(size * count);
  worker.energies.reserve(count);
  worker.scratch.reserve(OnePass::kScratchPerColumn * count);
  const auto run = [&](const double* x, Index stride, bool by_rows, Index from, Index cols) {
    kernels<double>().one_pass(
        {x, m, cols, stride, by_rows, terms_.data(), size, worker.correlations.data() + from * size,
         worker.energies.data() + from, &worker.gaps[from * words], worker.scratch.data()});
  };
  const auto* values = static_cast<const double*>(view.values.data);
  constexpr Index kBytes = sizeof(double);
  Index done = 0;
  if (has_plain_columns(view)) {
    const Index stride = view.values.col_stride / kBytes;
    run(values + first * stride, stride, false, 0, done = count);
  } else if (has_plain_columns(transposed(view)) && count >= kTile) {
    run(values + first, view.values.row_stride / kBytes, true, 0, done = count / kTile * kTile);
  }
  for (const Index width = reader_.block_width(true); done < count; done += width) {
    const Index cols = std::min(width, count - done);
    convert_columns(view, consecutive(cols, first + done), worker.converted.reserve(m * cols));
    run(worker.converted.data(), m, false, done, cols);
  }
}

// Of column j, which is at this place among those that the worker has read.
bool OnePassFilter::settle(Index place, Index j, Worker& worker, Columns<double>& result) const {
  const Index m = reader_.rows(), k = subspace_.rank(), words = divide_up(m, kWordBits);
  const double energy = worker.energies.data()[place];
  const std::uint64_t* gaps = &worker.gaps[place * words];
  const Index missing = count_bits(gaps, words), observed = m - missing;
  if (observed <= k + kProbes || !is_safe_energy(energy)) return false;

  const bool lists_gaps = missing <= observed;
  worker.listed.resize(m + kListedAtOnce);
  const Index listed = list_bits(gaps, m, !lists_gaps, worker.listed.data());
  SmallSystem<double>& system = worker.system;
  system.set_gram({rows_.data(), worker.listed.data(), listed}, lists_gaps);
  const double share = static_cast<double>(observed) / static_cast<double>(m);
  Vec<double>& c = worker.solution;
  const auto substitute = [&](const Reals& ridge) {
    if (!system.factor(ridge, kLeastSafePivot * share)) return false;
    std::copy_n(worker.correlations.data() + place * c.size(), c.size(), c.data());
    system.solve_lower(c.data());
    return true;
  };
  if (!substitute(no_prior_)) return false;

  // Rounding is relative to the column with its centre, whose energy lies between these bounds.
  const double least = center_energy_ > 0 ? std::max(energy / 4, center_energy_ * share) : energy;
  const double most = 2 * (energy + center_energy_);
  const double misfit = energy - c.head(k).squaredNorm();
  if (misfit > kLeastMisfitShare * energy && !fits_to_rounding(misfit, most, rounding_)) {
    result.scores[j] = std::sqrt(misfit / static_cast<double>(observed - k));
  } else {
    const double probed =
        kProbeRidge * c.segment(k, kProbes).squaredNorm() * static_cast<double>(m - k) / kProbes;
    if (!fits_to_rounding(probed, least, rounding_ / kProbeMargin)) return false;
    result.scores[j] = 0;
  }
  if (shrinks_ && !substitute(prior_)) return false;
  system.solve_upper(c.data());
  as_eigen(result.coefficients).col(j) = c.head(k);
  result.n_observed[j] = observed;
  return true;
}

Indices OnePassFilter::measure(Context& context, bool reports, Columns<double>& result) const {
  const Index n = reader_.cols(), k = subspace_.rank();
  const Index fitting = kTaskBytes / (reader_.rows() * Index{sizeof(double)}) / kTile * kTile;
  const Index width = lies_by_rows(reader_.view().values)
                          ? std::min(kRowMajorColumns, padded(divide_up(n, context.pool.size())))
                          : std::clamp(fitting, kLeastTaskColumns, kMostTaskColumns);
  std::vector<Worker> workers(context.pool.size(), Worker(k + kProbes));
  std::vector<Indices> unsettled(workers.size());
  Index tasks_done = 0;
  context.pool.for_each(divide_up(n, width), [&](Index task, int worker) {
    const Index first = task * width, count = std::min(width, n - first);
    read(first, count, workers[worker]);
    for (Index j = first; j < first + count; ++j) {
      if (!settle(j - first, j, workers[worker], result)) unsettled[worker].push_back(j);
    }
    if (reports && worker == 0 && ++tasks_done % kTasksPerReport == 0)
      context.report_filtered(first, k);
  });
  Indices rest;
  for (const Indices& some : unsettled) rest.insert(rest.end(), some.begin(), some.end());
  return sorted_set(std::move(rest));
}

}  // namespace robustmc::detail
