#include "bayes/factorization.hpp"

#include "linalg/decompositions.hpp"

namespace robustmc::detail {
namespace {

// A sample starts from typical scales. With one round its own would not reach its terms.
constexpr int kSampleRounds = 2;

Vec<double> normal_with(const Mat<double>& covariance, Random& random) {
  Vec<double> z(covariance.rows());
  for (double& x : z) x = random.normal();
  return product<double>(semidefinite_root<double>(covariance), z);
}

}  // namespace

Mat<double> Factorization::loadings() const {
  const auto table = as_eigen(moments);
  return scaled_columns<double>(table.topRows(terms() + 1), table.row(0).array().inverse());
}

void Factorization::archive(const Archive& own, Index features) {
  own.finite("center", marks.center);
  own.finite("unit", marks.unit);
  own("lowest", marks.lowest);
  own("highest", marks.highest);
  own.finite("marks", marks.values);
  own.finite("embedding", embedding);
  samples.archive(own.part("samples"));
  own.finite("moments", moments);
  own.finite("noise", noise);
  own.finite("typical", typical);
  own.require(is_sound(features));
}

bool Factorization::is_sound(Index features) const {
  const Index regressors = embedding.rows > 0 ? 1 + embedding.rows : 0;
  return samples.is_sound() && samples.regressors() == regressors && marks.unit > 0 &&
         marks.lowest <= marks.highest && has_shape(embedding, embedding.rows, features) &&
         has_shape(moments, SumsLayout(terms()).moments, features) && length(noise) == features &&
         length(typical) == terms() && (as_eigen(moments).row(0).array() > 0).all() &&
         (as_eigen(noise).array() > 0).all();
}

Sample::Sample(const Factorization& model)
    : model_(&model),
      layout_(model.terms()),
      solver_(model.samples),
      sums_(layout_.rows()),
      regressors_(model.samples.regressors()) {}

void Sample::infer(const Entries& entries) {
  const Matrix<double>& moments = model_->moments;
  const auto count = static_cast<double>(entries.size());
  entries.sum_columns(moments, sums_.head(layout_.moments));
  entries.sum_columns(moments, sums_.segment(layout_.moments, layout_.size), true);
  double squares = 0;
  for (Index p = 0; p < entries.size(); ++p)
    squares += moments(0, entries.rows[p]) * square(entries.values[p]);
  sums_[layout_.squares] = squares;
  sums_[layout_.count] = count;
  if (const Index size = model_->embedding.rows; size > 0) {
    regressors_[0] = std::log1p(count);
    entries.sum_columns(model_->embedding, regressors_.tail(size));
    regressors_.tail(size) /= count + 1;
  }
  posterior_.precision = posterior_.tightness = 1;
  solver_.solve(sums_.data(),
                count > 0 ? model_->samples.mean(regressors_) : as_eigen(model_->typical).eval(),
                kSampleRounds, posterior_);
  weights_.resize(layout_.size);
  weights_ << posterior_.mean, 1;
  products_.resize(0);
}

double Sample::log_density(const Entries& entries) const {
  double sum = -posterior_.divergence;
  for (const Index i : entries.rows) sum += std::log(model_->moments(0, i));
  return sum / 2 + log_student(static_cast<double>(entries.size()), posterior_.squares,
                               model_->samples.noise_dof);
}

double Sample::distance(const Entries& entries) const {
  Vec<double> image = Vec<double>::Zero(layout_.size);
  add_packed_product(sums_.data(), layout_.size, weights_.data(), image.data());
  double unknown = weights_.dot(image), noise = 0;
  for (const Index i : entries.rows) {
    unknown -= model_->moments(0, i) * square(mean(i));
    noise += model_->moments(0, i) * model_->noise[i];
  }
  unknown = std::clamp(unknown, 0.0, (1 - kEpsilon) * posterior_.squares);
  return entries.size() > 0 ? std::sqrt((posterior_.squares - unknown) / (noise + unknown)) : 0;
}

double Sample::mean(Index i) const {
  const auto moments = as_eigen(model_->moments).col(i);
  return moments.head(layout_.size).dot(weights_) / moments[0];
}

double Sample::variance(Index i) const {
  if (products_.size() == 0) {
    products_.resize(layout_.moments);
    const double* covariance = posterior_.covariance.data();
    for (Index col = 0, place = 0; col < layout_.size; ++col) {
      for (Index row = col; row < layout_.size; ++row) {
        const double own = row + 1 < layout_.size ? *covariance++ : 0;
        products_[place++] = (row == col ? 1 : 2) * (weights_[row] * weights_[col] + own);
      }
    }
  }
  const auto moments = as_eigen(model_->moments).col(i);
  return noise_variance(i) + std::max(0.0, moments.dot(products_) / moments[0] - square(mean(i)));
}

void Sample::draw(Random& random) {
  const Index k = model_->terms();
  drawn_ = weights_;
  drawn_.head(k) += normal_with(unpack(posterior_.covariance.data(), k), random);
}

// A feature's covariance C adds a normal error of variance w' C w, for the weights w. It is taken
// in proportion to the projection of w on one random vector, so that similar samples err alike.
double Sample::drawn(Index i, Random of_feature) const {
  const auto moments = as_eigen(model_->moments).col(i);
  const Index k = model_->terms();
  Vec<double> image = Vec<double>::Zero(layout_.size);
  add_packed_product(moments.data(), layout_.size, drawn_.data(), image.data());
  const double mean = image[0] / moments[0];
  const double variance = std::max(0.0, drawn_.dot(image) / moments[0] - square(mean));
  double projection = 0;
  for (Index d = 1; d <= k; ++d) projection += of_feature.normal() * drawn_[d];
  return mean + std::sqrt(variance) * projection / drawn_.tail(k).norm();
}

}  // namespace robustmc::detail
