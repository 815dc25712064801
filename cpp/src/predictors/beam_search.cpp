#include "predictors/beam_search.hpp"

#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

// A sample follows at most this many components of a depth, and none that is this unlikely beside
// the best.
constexpr Index kBeam = 3;
const struct BeamTuning {
  Tunable<double> least_odds{"beam.least_odds", 0.1};
  // The evidence for a component is discounted by this power, since each component is only an
  // estimate. A draw takes it in full: a discount would weaken the relations that it carries.
  Tunable<double> temper{"beam.temper", 0.7};
  // A depth below the root has more parameters to err in. For the same noise, its means are taken
  // to be this many times as uncertain. At 1, pooled intervals cover a point less.
  Tunable<double> depth_error{"beam.depth_error", 1.75};
} beam_tuning;

Visit visit_of(Index component, Index point) {
  return {static_cast<std::int32_t>(component), static_cast<std::int32_t>(point), 0, 0};
}

bool is_likelier(const Visit& a, const Visit& b) { return a.log_density > b.log_density; }

// Calls use(first, last) with the visits of each point.
template <class Use>
void for_each_point(std::vector<Visit>& visits, Use use) {
  for (Visit *first = visits.data(), *end = first + visits.size(), *last; first < end;
       first = last) {
    for (last = first + 1; last < end && last->point == first->point;) ++last;
    use(first, last);
  }
}

}  // namespace

BeamSearch::BeamSearch(const Mixtures& mixtures, const Flags& wanted)
    : layout_(mixtures), wanted_(wanted), conditioned_(layout_.variables()) {}

// Those with a gap that the run predicts. Like numbers of gaps then share a register.
Indices BeamSearch::samples_in_need(MatIn<double> values, Index run, const Trial* trials) const {
  const Index first = layout_.variable(run, 0), width = layout_.mixtures.width;
  const Index owned = first + width - run * width;
  const Eigen::ArrayX<Index> gaps =
      values.middleRows(first, width).array().isNaN().colwise().count();
  Indices samples;
  for (Index j = 0; j < values.cols(); ++j) {
    if (values.col(j).segment(run * width, owned).hasNaN() &&
        (!trials || trials[j].asks(first, width)))
      samples.push_back(j);
  }
  std::stable_sort(samples.begin(), samples.end(),
                   [&](Index a, Index b) { return gaps[a] < gaps[b]; });
  return samples;
}

void BeamSearch::load(MatIn<double> values, const Indices& samples, Index run, bool warped) {
  const Index k = layout_.variables(), size = layout_.is_single() ? padded_single(k) : padded(k);
  Mat<double>& points = doubles_.points.setZero(size, length(samples));
  gaps_.clear();
  gap_starts_.assign(1, 0);
  most_gaps_ = 0;
  for (Index point = 0; point < length(samples); ++point) {
    for (Index i = 0; i < k; ++i) {
      const Index variable = layout_.variable(run, i);
      const double x = values(variable, samples[point]);
      points(i, point) = std::isnan(x) ? x : layout_.warp(variable).forward(x, warped);
      if (std::isnan(x)) gaps_.push_back(static_cast<std::int32_t>(i));
    }
    gap_starts_.push_back(static_cast<std::int32_t>(gaps_.size()));
    most_gaps_ = std::max(most_gaps_, n_gaps(point));
  }
  if (layout_.is_single()) singles_.points = points.cast<float>();
}

void BeamSearch::condition(Find find) {
  if (beam_.empty()) return;
  // A counting sort by component, which also gives each visit its place among the moments.
  std::int32_t lowest = beam_[0].component, highest = lowest, gaps = 0;
  for (Visit& visit : beam_) {
    lowest = std::min(lowest, visit.component);
    highest = std::max(highest, visit.component);
    visit.first_gap = gaps;
    gaps += static_cast<std::int32_t>(n_gaps(visit.point));
  }
  counts_.assign(highest - lowest + 2, 0);
  for (const Visit& visit : beam_) ++counts_[visit.component - lowest + 1];
  std::partial_sum(counts_.begin(), counts_.end(), counts_.begin());
  order_.resize(beam_.size());
  for (std::int32_t place = 0; place < length(beam_); ++place)
    order_[counts_[beam_[place].component - lowest]++] = place;
  means_.reserve(gaps);
  variances_.reserve(gaps);
  layout_.is_single() ? condition(layout_.mixtures.single_parts, singles_, find)
                      : condition(layout_.mixtures.parts, doubles_, find);
}

template <class T>
void BeamSearch::condition(const Matrix<T>& components, Numbers<T>& numbers, Find find) {
  const Index size = numbers.points.rows();
  const Index scratch = ManyConditionals<T>::scratch_size(size, most_gaps_);
  if (scratch > length(numbers.scratch)) numbers.scratch.setZero(scratch);
  const ManyConditionals<T> job{layout_.variables(),
                                size,
                                components.values.data(),
                                components.rows,
                                kComponentDof,
                                numbers.points.data(),
                                gaps_.data(),
                                gap_starts_.data(),
                                beam_.data(),
                                order_.data(),
                                length(beam_),
                                find >= Find::means ? means_.data() : nullptr,
                                find >= Find::variances ? variances_.data() : nullptr,
                                numbers.scratch.data()};
  if constexpr (std::is_same_v<T, float>) {
    kernels<double>().condition_many_single(job);
  } else {
    kernels<double>().condition_many(job);
  }
}

void BeamSearch::visit_children(Find find, bool of_empty_samples) {
  next_.resize(2 * beam_.size());
  Visit* next = next_.data();
  for (const Visit& visit : beam_) {
    // A leaf stands for itself on the depths below.
    const bool stays = !of_empty_samples && n_gaps(visit.point) == layout_.variables();
    const Index child = stays ? 0 : layout_.mixtures.children[visit.component];
    next[0].component = child ? static_cast<std::int32_t>(child) : visit.component;
    next[1].component = next[0].component + 1;
    next[0].point = next[1].point = visit.point;
    next += 1 + (child != 0);
  }
  next_.resize(next - next_.data());
  beam_.swap(next_);
  condition(find);
}

void BeamSearch::step_down(Find find) {
  // A few components would say less of an empty sample than the root, which has the moments of all.
  visit_children(find, false);
  const double furthest = std::log(beam_tuning.least_odds()) / beam_tuning.temper();
  Visit* kept = beam_.data();
  for_each_point(beam_, [&](Visit* first, Visit* last) {
    double best = first->log_density;
    for (const Visit* visit = first; visit < last; ++visit)
      best = std::max(best, visit->log_density);
    Visit* own = kept;
    for (const Visit* visit = first; visit < last; ++visit) {
      *kept = *visit;
      kept += !(visit->log_density < best + furthest);
    }
    for (; kept - own > kBeam; --kept) *std::max_element(own, kept, is_likelier) = kept[-1];
  });
  beam_.resize(kept - beam_.data());
}

template <class Use>
void BeamSearch::for_each_share(Use use) {
  for_each_point(beam_, [&](const Visit* first, const Visit* last) {
    double odds[kBeam] = {1}, total = 1;
    for (Index p = 1; p < last - first; ++p)
      total += odds[p] =
          std::exp(beam_tuning.temper() * (first[p].log_density - first->log_density));
    for (Index p = 0; p < last - first; ++p) use(first[p], odds[p] / total);
  });
}

// To keep the likeliest components would lose the spread of a sample that says little, as an empty
// one does. So the beam is a priority sample (Duffield, Lund and Thorup): it keeps the largest
// of chance / uniform, and makes up for each one's risk of having been dropped.
Index BeamSearch::drawn_component(Index depth, Random& random) {
  struct Candidate {
    Visit visit;
    double log_bonus, log_priority;
  };
  std::vector<Candidate> kept{{beam_[0], 0, 0}}, next;
  for (Index down = 0; down < depth; ++down) {
    visit_children(Find::densities, true);
    next.clear();
    for (const Candidate& parent : kept) {
      for (int side = layout_.mixtures.children[parent.visit.component] ? 2 : 1; side > 0; --side) {
        const Visit& visit = beam_[next.size()];
        next.push_back({visit, parent.log_bonus,
                        visit.log_density + parent.log_bonus - std::log(1 - random.uniform())});
      }
    }
    std::stable_sort(next.begin(), next.end(), [](const Candidate& a, const Candidate& b) {
      return a.log_priority > b.log_priority;
    });
    kept.assign(next.begin(), next.begin() + std::min(kBeam, length(next)));
    beam_.clear();
    for (Candidate& candidate : kept) {
      if (length(next) > kBeam)
        candidate.log_bonus =
            std::max(candidate.log_bonus, next[kBeam].log_priority - candidate.visit.log_density);
      beam_.push_back(candidate.visit);
    }
  }
  const Reals logs = Reals::NullaryExpr(
      length(kept), [&](Index p) { return kept[p].visit.log_density + kept[p].log_bonus; });
  return kept[weighted_choice((logs - logs.maxCoeff()).exp().eval(), random)].visit.component;
}

void BeamSearch::predict_run(const Indices& samples, Index run, bool warped, bool with_variance,
                             const Trial* trials) {
  const Index depths = layout_.mixtures.depths, hierarchies = layout_.hierarchies();
  const Index* slots = &slots_[warped * depths];
  Index reached = depths;
  while (slots[reached - 1] < 0) --reached;
  // For each depth that is wanted, the first two moments of each gap, summed over the hierarchies.
  const Index n = length(gaps_);
  std::vector<std::vector<Moments>> sums(reached);
  for (Index depth = 0; depth < reached; ++depth) sums[depth].resize(slots[depth] < 0 ? 0 : n);
  std::vector<double> asked(samples.size());

  for (Index hierarchy = 0; hierarchy < hierarchies / 2; ++hierarchy) {
    beam_.clear();
    for (Index point = 0; point < length(samples); ++point) {
      if (trials && !layout_.leaves_out(hierarchy, trials[samples[point]].record)) continue;
      beam_.push_back(visit_of(layout_.root(run, warped, hierarchy), point));
      asked[point] += 1;
    }
    for (Index depth = 0; depth < reached; ++depth) {
      const Find find = slots[depth] < 0 ? Find::densities
                        : with_variance  ? Find::variances
                                         : Find::means;
      if (depth > 0) step_down(find);
      if (find == Find::densities) continue;
      if (depth == 0) condition(find);
      for_each_share([&](const Visit& visit, double share) {
        Moments* sum = &sums[depth][gap_starts_[visit.point]];
        const double* means = means_.data() + visit.first_gap;
        const double* variances = variances_.data() + visit.first_gap;
        for (Index a = 0, g = n_gaps(visit.point); a < g; ++a) {
          sum[a].mean += share * means[a];
          sum[a].variance += share * (square(means[a]) + (with_variance ? variances[a] : 0));
        }
      });
    }
  }
  for (Index point = 0; point < length(samples); ++point) {
    for (Index gap = gap_starts_[point]; gap < gap_starts_[point + 1]; ++gap) {
      const Index feature = layout_.variable(run, gaps_[gap]);
      if (!layout_.owns(run, feature)) continue;
      for (Index depth = 0; depth < reached; ++depth) {
        if (slots[depth] < 0) continue;
        const double mean = sums[depth][gap].mean / asked[point];
        moments_[cells_(feature, samples[point]) * n_slots_ + slots[depth]] = {
            mean, std::max(0.0, sums[depth][gap].variance / asked[point] - mean * mean)};
      }
    }
  }
}

void BeamSearch::predict(MatIn<double> values, bool with_spread, const Trial* trials) {
  const Index depths = layout_.mixtures.depths;
  const auto is_wanted = [&](bool warped) {
    return wanted_.segment(warped * depths, depths).any();
  };
  slots_.clear();
  n_slots_ = 0;
  for (Index output = 0; output < 2 * depths; ++output) {
    const bool for_draws = with_spread && output % depths == 0 && is_wanted(output > 0);
    slots_.push_back(wanted_[output] || for_draws ? n_slots_++ : -1);
  }
  cells_.resize(layout_.features(), values.cols());
  std::int32_t cells = 0;
  for (Index j = 0; j < cells_.cols(); ++j) {
    for (Index i = 0; i < cells_.rows(); cells += std::isnan(values(i++, j))) cells_(i, j) = cells;
  }
  moments_.resize(cells * n_slots_);
  for (Index run = 0; run < layout_.runs(); ++run) {
    const Indices samples = samples_in_need(values, run, trials);
    for (const bool warped : {false, true}) {
      if (samples.empty() || !is_wanted(warped)) continue;
      load(values, samples, run, warped);
      predict_run(samples, run, warped, with_spread || warped, trials);
    }
  }
}

void BeamSearch::draw(MatIn<double> predicted, MatIn<double> values, Index sample, bool warped,
                      std::uint64_t number, Index depth, Random& random, double* out) {
  const Mixtures& mixtures = layout_.mixtures;
  const auto pick = [&](Index count) {
    return static_cast<Index>(number % static_cast<std::uint64_t>(count));
  };
  const Index replicates = length(mixtures.replicates) / (2 * layout_.runs());
  const double jackknife = std::sqrt(static_cast<double>(mixtures.folds - 1));
  for (Index run = 0; run < layout_.runs(); ++run) {
    if (samples_in_need(values, run, nullptr).empty()) continue;
    load(predicted, {0}, run, warped);
    const Index g = length(gaps_);
    // Any hierarchy gives the shape of the distribution. How far the model may be off, a replicate
    // of the root shows for the whole draw: by its distance from their mean, times the jackknife's
    // factor. A depth errs less than its root, by as much as it is narrower.
    beam_ = {visit_of(layout_.root(run, warped, random.below(layout_.hierarchies() / 2)), 0),
             visit_of(mixtures.replicates[(2 * run + warped) * replicates + pick(replicates)], 0)};
    condition(Find::means);
    std::vector<double> shifts(g);
    double of_depth = 0, of_root = 0;
    for (Index a = 0; a < g; ++a) {
      const Index feature = layout_.variable(run, gaps_[a]);
      if (!layout_.owns(run, feature)) continue;
      const Moments& root = moments(sample, feature, warped, 0);
      shifts[a] = jackknife * (means_.data()[g + a] - root.mean) - (means_.data()[a] - root.mean);
      of_root += root.variance;
      of_depth += moments(sample, feature, warped, depth).variance;
    }
    const double error = depth == 0 ? 1
                                    : beam_tuning.depth_error() *
                                          (of_depth < of_root ? std::sqrt(of_depth / of_root) : 1);
    beam_.pop_back();
    if (mixtures.shared > 0) load(values, {0}, run, warped);
    const Index chosen = drawn_component(depth, random);
    const std::vector<double> component = layout_.component(chosen);
    const Indices gaps(gaps_.begin(), gaps_.end());
    conditioned_.set(component.data(), {doubles_.points.data(), gaps.data(), g});
    conditioned_.find_spread();
    std::vector<double> z(g);
    for (double& x : z) x = random.normal();
    const double scale =
        random.student_scale(conditioned_.dof()) / std::sqrt(conditioned_.weight());
    for (Index a = 0; a < g; ++a) {
      const Index feature = layout_.variable(run, gaps[a]);
      if (!layout_.owns(run, feature)) continue;
      const double drawn =
          conditioned_.mean(a) + scale * conditioned_.correlated(a, z.data()) + error * shifts[a];
      out[feature] = layout_.warp(feature).backward(drawn, warped);
    }
  }
}

}  // namespace robustmc::detail
