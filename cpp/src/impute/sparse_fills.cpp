#include "impute/sparse_fills.hpp"

#include "input/asked_columns.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail::sparse {
namespace {

// One sample at a time. It holds scratch memory: use one for each thread.
class Server {
 public:
  Server(const MatrixView<double>& view, SparseFitted model)
      : view_(&view),
        model_(&model),
        sample_(model.sparse.factorization),
        scale_(model.shared_scale()) {}

  void open(const Entries& entries, Index column) {
    sample_.infer(entries);
    column_ = column;
  }
  Sample& sample() { return sample_; }
  bool knows(Index i) const { return !std::isnan(model_->feature_scale[i]); }

  // From a standardised value. The caller's bounds prevail over the support.
  double served(double z, Index i) const { return bounded(marks().original(z) / scale_, i); }
  double estimate(Index i) const { return served(sample_.mean(i), i); }

  // `deviate` is the normal quantile of the upper end.
  std::pair<double, double> interval(Index i, double deviate) const {
    const double fill = estimate(i);
    const double deviation = std::sqrt(sample_.variance(i)) * marks().unit / scale_;
    const ErrorLaw& errors = model_->sparse.errors;
    return {bounded(fill + deviation * std::min(0.0, errors.at(-deviate)), i),
            bounded(fill + deviation * std::max(0.0, errors.at(deviate)), i)};
  }

  // After Sample::draw.
  double drawn(Index i, Random& random, Random of_feature) const {
    const double noise =
        std::sqrt(sample_.noise_variance(i)) * model_->sparse.errors.at(random.normal());
    const double signal = sample_.drawn(i, of_feature);
    double x = marks().original(signal + noise);
    if (supports().is_two_valued[i]) {
      const double low = supports().lower[i], high = supports().upper[i];
      x = low + random.uniform() * (high - low) < marks().original(signal) ? high : low;
    } else if (supports().is_whole[i] && scale_ == 1 && marks().values.empty()) {
      x = std::round(x);
    } else if (const std::vector<double>& values = marks().values; !values.empty()) {
      const auto above = std::lower_bound(values.begin(), values.end() - 1, x);
      x = above > values.begin() && x - above[-1] < *above - x ? above[-1] : *above;
    }
    return bounded(x / scale_, i);
  }

 private:
  const Marks& marks() const { return model_->sparse.factorization.marks; }
  const Supports& supports() const { return model_->sparse.supports; }

  double bounded(double x, Index i) const {
    const double low = bound_of(model_->min_value, i), high = bound_of(model_->max_value, i);
    if (std::isnan(low)) x = std::max(x, supports().lower[i] / scale_);
    if (std::isnan(high)) x = std::min(x, supports().upper[i] / scale_);
    x = std::fmin(std::fmax(x, low), high);
    return std::fmin(std::fmax(x, view_->min_value(i, column_)), view_->max_value(i, column_));
  }

  const MatrixView<double>* view_;
  const FittedModel<double>* model_;
  Sample sample_;
  double scale_;
  Index column_ = 0;
};

double& at(const OutputView<double>& out, Index i, Index j) {
  return out.data[i * out.row_stride + j * out.col_stride];
}

// Copies the matrix to each output, and calls fill(server, entries, column, gaps) for each column,
// with its gaps in the features that are known.
template <class Fill>
void for_each_column(const ColumnSet<double>& all, SparseFitted model,
                     const std::vector<OutputView<double>>& outputs, Fill fill) {
  const MatrixView<double>& view = all.reader().view();
  std::vector<Server> servers(all.pool().size(), Server(view, model));
  for_each_sample(all, model.sparse.factorization.marks,
                  [&](const Entries& entries, Index j, int worker) {
                    all.pool().checkpoint(worker);
                    Vec<double> given(view.rows);
                    convert_columns(view, {j}, given.data());
                    Indices gaps;
                    for (Index i = 0; i < view.rows; ++i) {
                      for (const OutputView<double>& out : outputs) at(out, i, j) = given[i];
                      if (std::isnan(given[i]) && servers[worker].knows(i)) gaps.push_back(i);
                    }
                    servers[worker].open(entries, j);
                    fill(servers[worker], entries, j, gaps);
                  });
}

// Calls serve(server, entries, p) for each place p in `cols`. Each column is read once.
template <class Serve>
void for_each_asked(const ColumnSet<double>& all, SparseFitted model, const Indices& cols,
                    Serve serve) {
  ThreadPool& pool = all.pool();
  const AskedColumns asked(pool, all.size(), cols);
  std::vector<Server> servers(pool.size(), Server(all.reader().view(), model));
  for_each_sample(ColumnSet<double>(pool, all.reader(), asked.columns(), false),
                  model.sparse.factorization.marks,
                  [&](const Entries& entries, Index place, int worker) {
                    const Index j = asked.columns()[place];
                    pool.checkpoint(worker);
                    servers[worker].open(entries, j);
                    asked.for_each_place(j, [&](Index p) { serve(servers[worker], entries, p); });
                  });
}

}  // namespace

void fill_gaps(const ColumnSet<double>& all, SparseFitted model, const OutputView<double>& out) {
  for_each_column(all, model, {out},
                  [&](Server& server, const Entries& entries, Index j, const Indices& gaps) {
                    if (entries.size() == 0) return;
                    for (const Index i : gaps) at(out, i, j) = server.estimate(i);
                  });
}

void fill_intervals(const ColumnSet<double>& all, SparseFitted model, double coverage,
                    const OutputView<double>& low, const OutputView<double>& high) {
  const double deviate = normal_upper_quantile((1 - coverage) / 2);
  for_each_column(all, model, {low, high},
                  [&](Server& server, const Entries& entries, Index j, const Indices& gaps) {
                    if (entries.size() == 0) return;
                    for (const Index i : gaps)
                      std::tie(at(low, i, j), at(high, i, j)) = server.interval(i, deviate);
                  });
}

void fill_draws(const ColumnSet<double>& all, SparseFitted model, const DrawOptions& options,
                const std::vector<OutputView<double>>& out) {
  const std::uint64_t seed = scrambled(options.random_seed);
  for_each_column(all, model, out,
                  [&](Server& server, const Entries& entries, Index j, const Indices& gaps) {
                    // So that columns that come one at a time do not share their noise.
                    std::uint64_t own = scrambled(seed + options.first_column + j);
                    for (const Index i : entries.rows) own = scrambled(own + i + 1);
                    Random random(own);
                    for (Index number = 0; number < length(out); ++number) {
                      server.sample().draw(random);
                      const std::uint64_t shared = scrambled(~seed + number);
                      for (const Index i : gaps)
                        at(out[number], i, j) = server.drawn(i, random, Random(shared + i));
                    }
                  });
}

std::vector<double> estimate_entries(const ColumnSet<double>& all, SparseFitted model,
                                     const Indices& rows, const Indices& cols) {
  std::vector<double> estimates;
  grow(all.pool(), estimates, length(rows));
  for_each_asked(all, model, cols, [&](Server& server, const Entries& entries, Index p) {
    estimates[p] = entries.size() > 0 && server.knows(rows[p]) ? server.estimate(rows[p]) : kNaN;
  });
  return estimates;
}

ratings::Forecasts forecast_entries(const ColumnSet<double>& all, SparseFitted model,
                                    const Indices& rows, const Indices& cols, double coverage) {
  require_room(bytes_of<double>(3, length(rows)), rows.size(), " forecasts");
  ratings::Forecasts found;
  for (std::vector<double>* values : {&found.estimates, &found.low, &found.high})
    grow(all.pool(), *values, length(rows));
  const double deviate = normal_upper_quantile((1 - coverage) / 2);
  for_each_asked(all, model, cols, [&](Server& server, const Entries&, Index p) {
    found.estimates[p] = server.estimate(rows[p]);
    std::tie(found.low[p], found.high[p]) = server.interval(rows[p], deviate);
  });
  return found;
}

ratings::Recommendations best_gaps(const ColumnSet<double>& all, SparseFitted model,
                                   const Indices& cols, Index count) {
  require_room(2 * bytes_of<double>(count, length(cols)), count, " items for each of ", cols.size(),
               " raters");
  ratings::Recommendations best{zero_matrix<Index>(all.pool(), count, length(cols)),
                                zero_matrix<double>(all.pool(), count, length(cols))};
  const Mat<double> loadings = model.sparse.factorization.loadings().transpose();
  for_each_asked(all, model, cols, [&](Server& server, const Entries& entries, Index p) {
    // Before they are bounded, so that the estimates at the top of the scale keep their order.
    Vec<double> means = product<double>(loadings, server.sample().weights());
    means(entries.rows).setConstant(-kInfinity);
    const auto is_better = [&](Index a, Index b) {
      return std::pair(-means[a], a) < std::pair(-means[b], b);
    };
    Indices heap;  // with the worst that is kept at its front
    for (Index i = 0; i < means.size(); ++i) {
      const bool is_full = length(heap) == count;
      if (means[i] <= (is_full ? means[heap.front()] : -kInfinity) || !server.knows(i)) continue;
      if (is_full) {
        std::pop_heap(heap.begin(), heap.end(), is_better);
        heap.pop_back();
      }
      heap.push_back(i);
      std::push_heap(heap.begin(), heap.end(), is_better);
    }
    std::sort_heap(heap.begin(), heap.end(), is_better);
    heap.resize(count, -1);
    for (Index place = 0; place < count; ++place) {
      const Index i = best.items(place, p) = heap[place];
      best.estimates(place, p) = i < 0 ? kNaN : server.served(means[i], i);
    }
  });
  return best;
}

}  // namespace robustmc::detail::sparse
