// Many points, each conditioned on one component of a mixture.
//
// The product with a precision matrix fills the registers by itself. The factorisation of the small
// block of the gaps does not, so each lane of a register takes the block of another visit. Smaller
// blocks are padded with the identity, which changes no bit: a result does not depend on its
// neighbours.
#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

// A product of this many pivots is within the range of either precision.
constexpr Index kPivotsPerLog = 4;

template <class T>
class LaneSolver {
  using Pack = PackOf<T>;
  static constexpr Index kLanes = kLanesOf<T>;

 public:
  explicit LaneSolver(const ManyConditionals<T>& job)
      : job_(job),
        size_(job.size),
        square_(job.scratch),
        deviation_(square_ + size_ * (size_ + 1)),
        product_(deviation_ + size_),
        lanes_(product_ + size_) {}

  // The visits at these places, of which there are at most kLanes.
  void solve(const std::int32_t* places, Index count) {
    g_ = 0;
    for (Index lane = 0; lane < count; ++lane) {
      const Index gaps = n_gaps(job_.visits[places[lane]]);
      if (gaps > g_) g_ = gaps;
    }
    for (Index col = 0; col <= g_; ++col) {
      store(at(col, col), splat<T>(1));
      for (Index row = col + 1; row <= g_; ++row) store(at(row, col), splat<T>(0));
    }
    T weights[kLanes] = {}, dof[kLanes] = {};
    for (Index lane = 0; lane < count; ++lane) {
      const Visit& visit = job_.visits[places[lane]];
      weights[lane] = job_.components[visit.component * job_.component_size];
      dof[lane] = static_cast<T>(job_.dof + static_cast<double>(job_.variables - n_gaps(visit)));
      gather(visit, lane);
    }
    const Pack log_det = factor();
    const Pack spread =
        padd(splat<T>(static_cast<T>(job_.dof)), pmax(load_pack(at(g_, g_)), splat<T>(0)));
    T densities[kLanes];
    store(densities, pmadd(pmadd(load_pack(dof), plog(spread), log_det), splat<T>(T(-0.5)),
                           load_pack(weights)));
    for (Index lane = 0; lane < count; ++lane)
      job_.visits[places[lane]].log_density = densities[lane];
    if (!job_.means) return;
    find_means();
    scatter(places, count, job_.means);
    if (!job_.variances) return;
    find_variances(pdiv(spread, psub(load_pack(dof), splat<T>(2))));
    scatter(places, count, job_.variances);
  }

 private:
  Index n_gaps(const Visit& visit) const {
    return job_.gap_starts[visit.point + 1] - job_.gap_starts[visit.point];
  }
  // The lower triangle of [P_gg, (P d)_g; (P d)_g', d' P d]. Two more columns follow it.
  T* at(Index row, Index col) const { return lanes_ + (row + col * (g_ + 1)) * kLanes; }
  T* result(Index gap) const { return at(gap, g_ + 1); }
  T* work(Index gap) const { return at(gap, g_ + 2); }

  // The mean, and after it the whole precision matrix.
  const T* numbers_of(Index component) {
    const T* stored = job_.components + component * job_.component_size + 1;
    if constexpr (std::is_same_v<T, double>) return stored;
    if (component == unpacked_) return square_;
    unpacked_ = component;
    const Index k = job_.variables;
    for (Index i = 0; i < k; ++i) square_[i] = *stored++;
    T* precision = square_ + size_;
    for (Index col = 0; col < k; ++col) {
      for (Index row = col; row < k; ++row)
        precision[row + col * size_] = precision[col + row * size_] = *stored++;
    }
    return square_;
  }

  // Rows `first` on of P d. Odd and even columns have sums of their own, to hide their latency.
  template <int kPacks>
  EIGEN_ALWAYS_INLINE void multiply(const T* precision, Index first) {
    Pack sums[2 * kPacks];
    unrolled<2 * kPacks>([&](int p) { sums[p] = splat<T>(0); });
    const T* column = precision + first;
    for (Index i = 0; i < job_.variables; i += 2, column += 2 * size_) {
      const Pack d[] = {splat<T>(deviation_[i]), splat<T>(deviation_[i + 1])};
      unrolled<2 * kPacks>([&](int p) {
        const T* entries = column + p / kPacks * size_ + p % kPacks * kLanes;
        sums[p] = pmadd(load_pack(entries), d[p / kPacks], sums[p]);
      });
    }
    unrolled<kPacks>(
        [&](int p) { store(product_ + first + p * kLanes, padd(sums[p], sums[p + kPacks])); });
  }

  [[gnu::flatten]] void gather(const Visit& visit, Index lane) {
    const T *mean = numbers_of(visit.component), *precision = mean + size_;
    const T* x = job_.points + visit.point * size_;
    for (Index i = 0; i < size_; i += kLanes) {
      const Pack d = psub(load_pack(x + i), load_pack(mean + i));
      store(deviation_ + i, pselect(pcmp_eq(d, d), d, splat<T>(0)));
    }
    Index first = 0;
    for (; first + 4 * kLanes <= size_; first += 4 * kLanes) multiply<4>(precision, first);
    if (size_ - first == 3 * kLanes) multiply<3>(precision, first);
    if (size_ - first == 2 * kLanes) multiply<2>(precision, first);
    if (size_ - first == kLanes) multiply<1>(precision, first);
    Pack distance = splat<T>(0);
    for (Index i = 0; i < size_; i += kLanes)
      distance = pmadd(load_pack(deviation_ + i), load_pack(product_ + i), distance);
    at(g_, g_)[lane] = predux(distance);

    const Index g = n_gaps(visit);
    const std::int32_t* gaps = job_.gaps + job_.gap_starts[visit.point];
    for (Index col = 0; col < g; ++col) {
      const T* column = precision + gaps[col] * size_;
      T* out = at(0, col) + lane;
      for (Index row = col; row < g; ++row) out[row * kLanes] = column[gaps[row]];
      out[g_ * kLanes] = product_[gaps[col]];
      result(col)[lane] = mean[gaps[col]];
    }
  }

  // L D L', with 1 / D on the diagonal. The corner is left with the squared Mahalanobis distance of
  // the observed entries. Returns log det(P_gg).
  Pack factor() {
    const Pack least_share = splat<T>(4 * Eigen::NumTraits<T>::epsilon());  // the rest is rounding
    for (Index col = 0; col < g_; ++col)
      store(work(col), pmul(load_pack(at(col, col)), least_share));
    Pack log_det = splat<T>(0), det = splat<T>(1);
    for (Index col = 0; col < g_; ++col) {
      T* column = at(0, col);
      const Pack pivot = pmax(load_pack(column + col * kLanes), load_pack(work(col)));
      const Pack inverse = pdiv(splat<T>(1), pivot);
      store(column + col * kLanes, inverse);
      for (Index next = col + 1; next <= g_; ++next) {
        const Pack ratio = pmul(load_pack(column + next * kLanes), inverse);
        T* target = at(0, next);
        for (Index p = next * kLanes; p <= g_ * kLanes; p += kLanes)
          store(target + p, pnmadd(load_pack(column + p), ratio, load_pack(target + p)));
        store(column + next * kLanes, ratio);
      }
      det = pmul(det, pivot);
      if ((col + 1) % kPivotsPerLog != 0 && col + 1 < g_) continue;
      log_det = padd(log_det, plog(det));
      det = splat<T>(1);
    }
    return log_det;
  }

  // The component's mean, less P_gg^-1 (P d)_g.
  void find_means() {
    for (Index col = g_ - 1; col >= 0; --col) {
      Pack shift = load_pack(at(g_, col));
      for (Index row = col + 1; row < g_; ++row)
        shift = pnmadd(load_pack(at(row, col)), load_pack(work(row)), shift);
      store(work(col), shift);
      store(result(col), psub(load_pack(result(col)), shift));
    }
  }

  // The diagonal of P_gg^-1, times `scale`.
  void find_variances(Pack scale) {
    for (Index gap = 0; gap < g_; ++gap) {
      Pack sum = load_pack(at(gap, gap));
      for (Index row = gap + 1; row < g_; ++row) store(work(row), load_pack(at(row, gap)));
      for (Index col = gap + 1; col < g_; ++col) {
        const Pack z = load_pack(work(col));
        sum = pmadd(pmul(z, z), load_pack(at(col, col)), sum);
        for (Index row = col + 1; row < g_; ++row)
          store(work(row), pnmadd(load_pack(at(row, col)), z, load_pack(work(row))));
      }
      store(result(gap), pmul(sum, scale));
    }
  }

  void scatter(const std::int32_t* places, Index count, double* out) const {
    for (Index lane = 0; lane < count; ++lane) {
      const Visit& visit = job_.visits[places[lane]];
      const T* from = result(0) + lane;
      for (Index gap = 0, g = n_gaps(visit); gap < g; ++gap)
        out[visit.first_gap + gap] = from[gap * kLanes];
    }
  }

  const ManyConditionals<T> job_;
  const Index size_;
  T *const square_, *const deviation_, *const product_, *const lanes_;
  Index g_ = 0, unpacked_ = -1;
};

template <class T>
void condition_many(const ManyConditionals<T>& job) {
  LaneSolver<T> solver(job);
  for (Index first = 0; first < job.count; first += kLanesOf<T>) {
    const Index left = job.count - first;
    solver.solve(job.order + first, left < kLanesOf<T> ? left : kLanesOf<T>);
  }
}

}  // namespace

template <class S>
void enter_many_conditionals(Kernels<S>& table) {
  table.condition_many = condition_many<double>;
  table.condition_many_single = condition_many<float>;
}

template void enter_many_conditionals(Kernels<double>&);
template void enter_many_conditionals(Kernels<Complex>&);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
