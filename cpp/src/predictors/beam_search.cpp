#include "predictors/beam_search.hpp"

namespace robustmc::detail {
namespace {

// A sample follows at most this many components of a level, and none that is this unlikely beside
// the best.
constexpr Index kBeam = 3;
constexpr double kLeastOdds = 0.1;
// The evidence for a component is discounted by this power, since each component is only an
// estimate.
constexpr double kTemper = 0.7;

}  // namespace

BeamSearch::BeamSearch(const Mixtures& mixtures, std::array<Index, 2> depths)
    : forest_(mixtures),
      depths_(depths),
      conditioned_(2 * kBeam, Conditioned(forest_.variables())),
      values_(padded(forest_.variables())),
      moments_(2 * mixtures.levels * forest_.features()) {}

// False if the run has no gap of its own.
bool BeamSearch::load(const double* values, Index run, bool warped) {
  gaps_.clear();
  bool owned = false;
  for (Index i = 0; i < forest_.variables(); ++i) {
    const Index variable = forest_.variable(run, i);
    const bool gap = std::isnan(values[variable]);
    values_[i] = gap ? 0 : forest_.warp(variable).forward(values[variable], warped);
    if (gap) gaps_.push_back(i);
    owned |= gap && forest_.owns(run, variable);
  }
  return owned;
}

BeamSearch::Visit BeamSearch::visit(Index component, Index place) {
  const Point point{values_.data(), gaps_.data(), length(gaps_)};
  return {component, conditioned_[place].set(&forest_.mixtures.parts(0, component), point), 1,
          place, true};
}

void BeamSearch::keep(Visit& visit) {
  Conditioned& component = conditioned_[std::exchange(visit.slot, length(slots_))];
  visit.is_new = false;
  if (with_variance_) component.find_spread();
  for (Index a = 0; a < length(gaps_); ++a)
    slots_.push_back({component.mean(a), with_variance_ ? component.variance(a) : 0});
}

void BeamSearch::start(Index run, bool warped, Index tree) {
  const Index trees = forest_.trees();
  slots_.clear();
  beam_.assign(1, visit(forest_.mixtures.roots[run * trees + warped * trees / 2 + tree], 0));
  keep(beam_[0]);
}

void BeamSearch::step_down() {
  next_.clear();
  for (const Visit& node : beam_) {
    const Index child = forest_.mixtures.children[node.component];
    if (child == 0) {
      next_.push_back(node);
    } else {
      next_.push_back(visit(child, length(next_)));
      next_.push_back(visit(child + 1, length(next_)));
    }
  }
  std::sort(next_.begin(), next_.end(), [](const Visit& a, const Visit& b) {
    return a.log_density > b.log_density ||
           (a.log_density == b.log_density && a.component < b.component);
  });
  beam_.clear();
  double total = 0;
  for (Visit node : next_) {
    node.share = std::exp(kTemper * (node.log_density - next_[0].log_density));
    if (node.share < kLeastOdds || length(beam_) == kBeam) break;
    total += node.share;
    if (node.is_new) keep(node);
    beam_.push_back(node);
  }
  for (Visit& node : beam_) node.share /= total;
}

void BeamSearch::predict(const double* values, bool with_spread, Index left_out,
                         const Flags* wanted) {
  const Index levels = forest_.mixtures.levels, width = forest_.mixtures.width;
  std::vector<Moments> sums;
  for (Index run = 0; run < forest_.runs(); ++run) {
    if (wanted && !wanted->segment(forest_.variable(run, 0), width).any()) continue;
    for (const bool warped : {false, true}) {
      if (depths_[warped] == 0 || !load(values, run, warped)) continue;
      const Index g = length(gaps_);
      with_variance_ = with_spread || warped;
      sums.assign(depths_[warped] * g, {});
      double count = 0;
      for (Index tree = 0; tree < forest_.trees() / 2; ++tree) {
        if (left_out >= 0 && !forest_.leaves_out(tree, left_out)) continue;
        count += 1;
        start(run, warped, tree);
        for (Index level = 0; level < depths_[warped]; ++level) {
          if (level > 0) step_down();
          for (const Visit& node : beam_) {
            for (Index a = 0; a < g; ++a) {
              const auto [mean, variance] = slots_[node.slot + a];
              sums[level * g + a].mean += node.share * mean;
              sums[level * g + a].variance += node.share * (variance + mean * mean);
            }
          }
        }
      }
      for (Index a = 0; a < g; ++a) {
        const Index feature = forest_.variable(run, gaps_[a]);
        if (!forest_.owns(run, feature)) continue;
        for (Index level = 0; level < depths_[warped]; ++level) {
          const double mean = sums[level * g + a].mean / count;
          moments_[(2 * feature + warped) * levels + level] = {
              mean, std::max(0.0, sums[level * g + a].variance / count - mean * mean)};
        }
      }
    }
  }
}

void BeamSearch::draw(const double* values, bool warped, std::uint64_t number, Index level,
                      Random& random, double* out) {
  for (Index run = 0; run < forest_.runs(); ++run) {
    if (!load(values, run, warped)) continue;
    const Index g = length(gaps_);
    // The tree gives the shape of the law. How far the model may be off, a replicate of the root
    // shows better than the few trees can: by its distance from them, times the jackknife's factor.
    const Mixtures& mixtures = forest_.mixtures;
    const auto pick = [&](Index count) {
      return static_cast<Index>(number % static_cast<std::uint64_t>(count));
    };
    const Index replicates = length(mixtures.replicates) / (2 * forest_.runs());
    Visit other = visit(mixtures.replicates[(2 * run + warped) * replicates + pick(replicates)], 0);
    slots_.clear();
    keep(other);
    std::vector<double> shifts(g);
    const double jackknife = std::sqrt(static_cast<double>(mixtures.folds - 1));
    for (Index a = 0; a < g; ++a) shifts[a] = jackknife * slots_[a].mean;
    start(run, warped, pick(forest_.trees() / 2));
    for (Index a = 0; a < g; ++a) shifts[a] -= slots_[a].mean;
    for (Index down = 0; down < level; ++down) step_down();
    auto chosen = beam_.begin();
    for (double left = random.uniform(); (left -= chosen->share) > 0 && chosen + 1 < beam_.end();)
      ++chosen;
    visit(chosen->component, 0);
    Conditioned& component = conditioned_[0];
    component.find_spread();
    std::vector<double> z(g);
    for (double& x : z) x = random.normal();
    const double scale = random.student_scale(component.dof()) / std::sqrt(component.weight());
    for (Index a = 0; a < g; ++a) {
      const Index feature = forest_.variable(run, gaps_[a]);
      if (!forest_.owns(run, feature)) continue;
      const double drawn = component.mean(a) + scale * component.correlated(a, z.data()) +
                           shifts[a] + (1 - jackknife) * moments(feature, warped, 0).mean;
      out[feature] = forest_.warp(feature).backward(drawn, warped);
    }
  }
}

}  // namespace robustmc::detail
