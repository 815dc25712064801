#include "imaging/spikes.hpp"

#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail::mri {
namespace {

const struct SpikeTuning {
  // A spike strays this many times as far as its surroundings. Noise does so once in 2^49; at 5,
  // some true samples do.
  Tunable<double> spike_ratio{"imaging.spike_ratio", 7};
} spike_tuning;

// A place has a usual value from so many samples on; with fewer it is taken to be zero. From the
// second number on, it needs no other place to say how far it strays.
constexpr Index kLeastForUsual = 5, kLeastForSure = 16;
// A sample's surroundings in its own frame reach this far.
constexpr Index kReach = 3;

// The lower of the middle two, so that one spike among two samples does not set the level.
double lower_median(std::vector<double>& values) {
  const auto middle = values.begin() + (length(values) - 1) / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

// One coil's k-space. Distances are squared.
class Strays {
 public:
  Strays(ThreadPool& pool, const Scan& scan, Index coil)
      : scan_(scan),
        first_(coil * scan.pixels()),
        usual_(Vec<Complex>::Zero(scan.pixels())),
        levels_(Reals::Constant(scan.pixels(), kNaN)),
        largest_(Reals::Zero(scan.pixels())),
        is_known_(scan.pixels()) {
    pool.for_each(scan.height, [&](Index y, int) {
      std::vector<double> re, im;
      for (Index place = y * scan.width; place < (y + 1) * scan.width; ++place) {
        re.clear();
        im.clear();
        for (const Complex x : scan.samples.col(first_ + place)) {
          if (!is_missing(x)) re.push_back(x.real()), im.push_back(x.imag());
        }
        is_known_[place] = length(re) >= kLeastForUsual;
        if (re.empty()) continue;
        if (is_known_[place]) usual_[place] = {lower_median(re), lower_median(im)};
        re.clear();
        for (const Complex x : scan.samples.col(first_ + place)) {
          if (!is_missing(x)) re.push_back(abs2(x - usual_[place]));
        }
        largest_[place] = *std::max_element(re.begin(), re.end());
        levels_[place] = lower_median(re);
      }
    });
  }

  void add_spikes(Index y, Index x, std::vector<Cell>& spikes) const {
    const Index place = at(y, x);
    const double ratio = square(spike_tuning.spike_ratio);
    if (!(largest_[place] > (is_known_[place] ? ratio * levels_[place] : 0))) return;
    const double level = level_around(y, x);
    for (Index t = 0; t < scan_.frames(); ++t) {
      const double stray = distance(t, place);
      if (stray > ratio * level && stray > ratio * level * unrest(t, y, x))
        spikes.push_back({t, first_ + place});
    }
  }

 private:
  Index at(Index y, Index x) const {
    const auto wrapped = [](Index i, Index size) { return (i % size + size) % size; };
    return wrapped(y, scan_.height) * scan_.width + wrapped(x, scan_.width);
  }
  double distance(Index t, Index place) const {
    return abs2(scan_.samples(t, first_ + place) - usual_[place]);
  }

  // The highest of its own and those of the nearest sampled places along the axes, where the edges
  // of an image leave streaks.
  double level_around(Index y, Index x) const {
    double level = is_known_[at(y, x)] ? levels_[at(y, x)] : 0;
    const bool is_sure =
        (!scan_.samples.col(first_ + at(y, x)).real().array().isNaN()).count() >= kLeastForSure;
    for (const auto& [down, right] : {std::pair{1, 0}, {-1, 0}, {0, 1}, {0, -1}}) {
      if (is_sure) break;
      double found = kNaN;
      for (Index step = 1; std::isnan(found) && step < (down ? scan_.height : scan_.width);
           ++step) {
        const Index other = at(y + step * down, x + step * right);
        // Where its own usual value is taken to be zero, so must theirs be.
        found = levels_[other] + (is_known_[at(y, x)] ? 0 : abs2(usual_[other]));
      }
      level = std::fmax(level, found);
    }
    if (level == 0) return kInfinity;
    if (at(y, x) > 0) return level;
    // Frequency 0 may be any multiple of the others, and changes alone with the brightness. There a
    // spike must also be half as large as the usual value.
    return is_known_[0] ? std::max(level, abs2(usual_[0] / (2 * spike_tuning.spike_ratio)))
                        : kInfinity;
  }

  // How many times as far as usual the frame strays around this place.
  double unrest(Index t, Index y, Index x) const {
    std::vector<double> near;
    for (Index down = -kReach; down <= kReach; ++down) {
      for (Index right = -kReach; right <= kReach; ++right) {
        const Index place = at(y + down, x + right);
        const double stray = levels_[place] > 0 ? distance(t, place) / levels_[place] : kNaN;
        if ((down != 0 || right != 0) && !std::isnan(stray)) near.push_back(stray);
      }
    }
    // A frame that has moved strays at some of its lines only, so this is no median.
    return near.empty() ? 0 : quantile(std::move(near), 0.8);
  }

  const Scan& scan_;
  Index first_;
  Vec<Complex> usual_;
  Reals levels_, largest_;  // the median distance from that, and the largest
  Flags is_known_;
};

}  // namespace

std::vector<Cell> find_spikes(ThreadPool& pool, const Scan& scan) {
  std::vector<Cell> spikes;
  for (Index coil = 0; coil < scan.coils.cols(); ++coil) {
    const Strays strays(pool, scan, coil);
    std::vector<std::vector<Cell>> by_line(scan.height);
    pool.for_each(scan.height, [&](Index y, int) {
      for (Index x = 0; x < scan.width; ++x) strays.add_spikes(y, x, by_line[y]);
    });
    for (const auto& some : by_line) spikes.insert(spikes.end(), some.begin(), some.end());
  }
  return spikes;
}

}  // namespace robustmc::detail::mri
