#include "impute/drawer.hpp"

#include "impute/draw_rule.hpp"
#include "impute/relations.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"
#include "series/stretch.hpp"
#include "stats/component.hpp"

namespace robustmc::detail {
namespace {

const struct DrawerTuning {
  // Each column picks its forecast at the cumulative weight (u + window v) mod 1, where the uniform
  // u is shared by the whole draw and v is the column's own. Identical picks would let a poor
  // forecast make a whole draw. With independent ones, pooled intervals on real tables cover a
  // point less.
  Tunable<double> window{"drawer.window", 0.25};
} drawer_tuning;

// A floor on log weights, so that their geometric mean over a column's gaps stays positive when one
// gap gives a forecast no weight.
constexpr double kLeastLogWeight = -36;

// A draw that falls where its feature has no values is made again, so many times at most.
constexpr int kMostRedraws = 6;

// The model's errors of different kinds must not share their random numbers.
enum class ErrorOf : std::uint64_t { forecast, spread, chances };

std::uint64_t error_seed(std::uint64_t number, ErrorOf kind) {
  return scrambled(~number) + scrambled(static_cast<std::uint64_t>(kind));
}

// About a gamma variable of this shape over its mean, at the quantile of the normal deviate z.
// Wilson and Hilferty's form loses the mean at a small shape, where a power of a uniform variable
// keeps it.
double gamma_over_mean(double shape, double z) {
  if (shape >= 1) return square(chi_quantile(2 * shape, z));
  return std::pow(normal_cdf(z), 1 / shape) * (1 + 1 / shape);
}

template <class S>
class Drawer {
 public:
  Drawer(Filler<S>& filler, std::uint64_t number, Random& random, Vec<S>& column)
      : filler_(filler),
        filling_(filler.model().filling),
        schema_(filler.model().schema),
        kinds_(schema_),
        number_(number),
        random_(random),
        column_(column),
        working_(column.size()) {}

  void draw_numbers(const Indices& gaps) {
    // The gaps of a path are drawn apart from those that the order says little of.
    const Flags& by_order = filling_.roster.by_order;
    Indices on_path, others;
    for (const Index i : gaps) {
      if (filler_.is_tied(i)) continue;
      (goes_by_order(i) ? on_path : others).push_back(i);
    }
    if (!on_path.empty()) {
      // A path needs one forecast for all its columns.
      Reals chances = Reals::Zero(by_order.size());
      for (Index i = 0; i < column_.size(); ++i) {
        if (goes_by_order(i)) chances += by_order.select(log_draw_weights(filling_, i).exp(), 0);
      }
      Random of_draw(error_seed(number_, ErrorOf::forecast));
      draw_from(weighted_choice(chances, of_draw), on_path);
    }
    if (!others.empty()) draw_from(forecast_among(!by_order, others), others);
    if constexpr (!kIsComplex<S>) draw_tied(gaps);
    Indices uncertain;
    for (const Index i : gaps) {
      if (filler_.is_certain(i)) {
        column_[i] = filler_.estimate(i);
      } else if (filler_.bounds().shuts_out_support(i)) {
        column_[i] = filler_.bounds().beyond_support(std::max(kEpsilon, random_.uniform()), i);
      } else {
        uncertain.push_back(i);
      }
    }
    if constexpr (!kIsComplex<S>) {
      if (filling_.relations.cols == 0) return;
      agree_with_relations(filler_.model(), uncertain, column_, [&](double value, Index i) {
        return filler_.bounds().of_relation(value, i);
      });
    }
  }

  // Each is drawn given all that came before it.
  void draw_categories(const Indices& numbers, const Indices& categories) {
    Ensemble<S>& ensemble = filler_.ensemble();
    auto sample = ensemble.batch().mixed.col(filler_.column());
    const Vec<float> given = sample;
    for (const Index i : numbers)
      sample[i] = mixed_value(schema_, i, real(column_[i]) * filler_.model().feature_scale[i]);
    for (const Index i : categories) {
      ensemble.open(filler_.column());
      const Index level = weighted_choice(with_error(filler_.chances(i), i, sample), random_);
      sample[i] = static_cast<float>(level);
      column_[i] = kinds_.code(i, level);
    }
    sample = given;
    ensemble.open(filler_.column());
  }

 private:
  // Whether feature i is drawn from a simulated path over the ordered samples. A path needs one
  // forecast in every column, so it is used only where a forecast by order leads all others by
  // kClearLead.
  bool goes_by_order(Index i) const {
    const Flags& by_order = filling_.roster.by_order;
    if (!by_order.any()) return false;
    const Reals logs = log_draw_weights(filling_, i);
    return by_order.select(-kInfinity, logs).maxCoeff() <
           by_order.select(logs, -kInfinity).maxCoeff() - kClearLead;
  }

  // Picks one of the `allowed` forecasts to draw these gaps jointly, with a probability in
  // proportion to the geometric mean of its weights for them.
  Index forecast_among(const Flags& allowed, const Indices& gaps) {
    const Index count = allowed.size();
    Reals sum = Reals::Zero(count);
    Flags has_any = Flags::Zero(count);
    for (const Index i : gaps) {
      const Reals logs = log_draw_weights(filling_, i);
      sum += logs.max(kLeastLogWeight);
      has_any = has_any || (allowed && logs > -kInfinity);
    }
    const Reals chances = has_any.select((sum / static_cast<double>(gaps.size())).exp(), 0);
    const double turn = Random(error_seed(number_, ErrorOf::forecast)).uniform() +
                        drawer_tuning.window * random_.uniform();
    double left = (turn - std::floor(turn)) * chances.sum();
    Index place = 0;
    for (Index other = 0; other < chances.size() && left >= 0; ++other) {
      if (chances[other] > 0) left -= chances[place = other];
    }
    return place;
  }

  void draw_from(Index place, const Indices& gaps) {
    const auto is_in_hole = [&](Index i) {
      return out_of_holes(schema_, i, real(working_[i])) != real(working_[i]);
    };
    for (int tries = 0;
         tries == 0 || (tries < kMostRedraws && std::any_of(gaps.begin(), gaps.end(), is_in_hole));
         ++tries)
      filler_.ensemble().draw(place, number_, random_, working_.data());
    if constexpr (!kIsComplex<S>) {
      const double factor = common_spread_factor(place, gaps);
      for (const Index i : gaps) {
        const Forecast gap = filler_.ensemble().forecast(place, i);
        const double off = gap.scale.forward(working_[i]) - gap.mean;
        const Stretch* stretch = filler_.ensemble().batch().stretch;
        if (stretch && stretch->is_meter(i)) continue;  // its path rises as it is
        if (std::isfinite(off)) working_[i] = gap.scale.backward(gap.mean + factor * off);
        if (filler_.situation(i).is_apart() && std::isfinite(off) && gap.variance > 0)
          working_[i] = in_own_situation(i, normal_cdf(off / std::sqrt(gap.variance)));
        if (is_two_valued(i) && gap.variance > 0)
          working_[i] = one_of_two(i, normal_cdf(off / std::sqrt(gap.variance)));
        // To draw again from the inside, where a draw fell outside, gives the truncated
        // distribution.
        if (const auto [low, high] = filler_.bounds().truncation(i);
            working_[i] < low || working_[i] > high)
          working_[i] = filler_.quantiles(i)(std::max(kEpsilon, random_.uniform()));
      }
    }
    for (const Index i : gaps) column_[i] = filler_.bounds().plausible(working_[i], i);
  }

  // The forecast that draws was chosen on other gaps than this, so it only says how high or low the
  // draw is among those that the gap's own weights give.
  double in_own_situation(Index i, double share) {
    return filler_.quantiles(i)(
        Calibration(filler_.weighing(i).calibration, i).probability_for(share));
  }

  // One factor for all the gaps preserves their correlations. It is the root mean square of their
  // own factors, weighted by (half width of the forecast / deviation of the feature)^2.
  double common_spread_factor(Index place, const Indices& gaps) const {
    double sum = 0, total = 0;
    for (const Index i : gaps) {
      if (!(schema_.deviation[i] > 0)) continue;
      const Forecast gap = filler_.ensemble().forecast(place, i);
      const double weight = square(gap.half_width() / schema_.deviation[i]);
      sum += weight *
             square(spread_factor(filling_.draw_rule, place, i, gap.variance, error_of_feature(i)));
      total += weight;
    }
    return total > 0 && std::isfinite(sum) ? std::sqrt(sum / total) : 1;
  }

  double error_of_feature(Index i) const {
    return Random(error_seed(number_, ErrorOf::spread) + i).normal();
  }

  bool is_two_valued(Index i) const { return recurring_values(schema_, i).size() == 2; }

  // To round a normal draw would bias the share of the rarer value (Horton, Lipsitz and Parzen
  // 2003). The fill gives the chance of the higher one, and the draw only its `probability`.
  double one_of_two(Index i, double probability) {
    const auto values = recurring_values(schema_, i);
    const double fill = real(filler_.estimate(i)) * filler_.model().feature_scale[i];
    return values[probability >
                  1 - chance_of_higher(filler_.model(), i, fill, error_of_feature(i))];
  }

  void draw_tied(const Indices& gaps) {
    const auto is_tied = [&](Index i) { return filler_.is_tied(i); };
    if (std::none_of(gaps.begin(), gaps.end(), is_tied)) return;
    const auto states = static_cast<std::uint64_t>(filler_.model().censoring.states.cols);
    filler_.censored().start(static_cast<Index>(number_ % states), random_);
    for (const Index i : gaps) {
      if (!is_tied(i)) continue;
      const double probability =
          std::clamp(filler_.censored().probability(i), kEpsilon, 1 - kEpsilon);
      column_[i] = filler_.bounds().plausible(filler_.quantiles(i)(probability), i);
    }
  }

  // Adds the model's uncertainty to the probabilities p, by an approximate draw from Dirichlet(p /
  // h) for the leverage h = (1 + |x|^2) / n. Each gamma variate comes from a normal one, which is a
  // random linear function of the sample x, with the same coefficients throughout a draw.
  // Without it, the share of a level that is mostly missing varies half as much as it should.
  Reals with_error(Reals chances, Index i, const Vec<float>& sample) const {
    Indices variables;
    std::vector<double> values;
    for (Index other = 0; other < sample.size(); ++other) {
      if (std::isnan(sample[other]) || !kinds_.varies(other)) continue;
      const auto level = static_cast<Index>(kinds_.is_category(other) ? sample[other] : 0);
      variables.push_back(
          kinds_.is_category(other) ? sample.size() + kinds_.first_level(other) + level : other);
      values.push_back(kinds_.is_category(other) ? 1 / std::sqrt(kinds_.shares(other)[level])
                                                 : sample[other]);
    }
    const double length_squared = 1 + as_eigen(values).squaredNorm();
    const double samples = std::max(kLeastChanceSamples, schema_.count[i] / length_squared);
    Reals drawn = chances;
    for (Index level = 0; level < chances.size(); ++level) {
      if (chances[level] == 0) continue;
      const std::uint64_t seed =
          scrambled(error_seed(number_, ErrorOf::chances) + kinds_.first_level(i) + level);
      double error = Random(seed - 1).normal();
      for (Index p = 0; p < length(values); ++p)
        error += values[p] * Random(seed + variables[p]).normal();
      drawn[level] *= gamma_over_mean(samples * chances[level], error / std::sqrt(length_squared));
    }
    return drawn.sum() > 0 ? drawn : chances;
  }

  // However many variables there are, shrinkage leaves the chances about this well known.
  static constexpr double kLeastChanceSamples = 8;

  Filler<S>& filler_;
  const Filling<S>& filling_;
  const Schema<S>& schema_;
  Kinds kinds_;
  std::uint64_t number_;
  Random& random_;
  Vec<S>& column_;
  Vec<S> working_;
};

}  // namespace

// The numbers come first, since not every forecast of them heeds the categories.
template <class S>
void draw_gaps(Filler<S>& filler, const Indices& gaps, std::uint64_t number, Random& random,
               Vec<S>& column) {
  const Kinds kinds(filler.model().schema);
  Indices numbers, categories;
  for (const Index i : gaps) (kinds.is_category(i) ? categories : numbers).push_back(i);
  Drawer<S> drawer(filler, number, random, column);
  drawer.draw_numbers(numbers);
  if (!categories.empty()) drawer.draw_categories(numbers, categories);
}

#define INSTANTIATE(S) \
  template void draw_gaps<S>(Filler<S>&, const Indices&, std::uint64_t, Random&, Vec<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
