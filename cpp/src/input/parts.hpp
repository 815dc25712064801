// A matrix whose columns lie in parts elsewhere: the requests that go to them, and what comes back.
#pragma once

#include <map>
#include <tuple>

#include "input/column_set.hpp"
#include "runtime/context.hpp"
#include "runtime/message.hpp"

namespace robustmc::detail {

enum class PassKind {
  fetch,
  observers,
  groups,
  sweep,
  measure,
  census,
  raters,
  samples,
  held_out,
  findings
};

/// Tells apart the versions and scalar types, whose messages mean nothing to each other.
template <class S>
Indices message_header() {
  const std::string text = joined(ROBUSTMC_VERSION, kIsComplex<S> ? " complex" : " real");
  return {text.begin(), text.end()};
}

template <class S, class Pass>
Message request(Pass& pass, const Reals& feature_scale, const Sieve<S>& sieve) {
  return pack(message_header<S>(), static_cast<Index>(Pass::kKind), to_vector(feature_scale),
              sieve.recipe, pass.fields());
}

/// The answers of every part to one request. Each function sends it.
template <class S>
struct Answers {
  Context& context;
  const DistributedMatrix<S>& matrix;
  Message request;

  /// Their entrywise sum, if each has `size` numbers.
  Message sum(Index size) const {
    Message total = matrix.sum(request, size);
    if (length(total) != size) refuse_message();
    return total;
  }
  /// Calls receive(Unpacker) for each, in any order.
  template <class Receive>
  void for_each(Receive receive) const {
    matrix.collect(request, [&](const Message& answer) { receive(Unpacker(answer)); });
  }
};

inline bool all_below(const Indices& numbers, Index limit) {
  return std::all_of(numbers.begin(), numbers.end(), [&](Index x) { return x < limit; });
}

[[noreturn]] inline void refuse_coverage() {
  refuse("the parts of a distributed matrix must hold each of its columns exactly once");
}

/// Checks that, for answers that each hold a run of the columns.
class Coverage {
 public:
  explicit Coverage(Index columns) : seen_(columns) {}

  /// Returns the number of columns so far.
  Index add(Index first, Index count) {
    for (Index j = first; j < first + count; seen_[j++] = true) {
      if (j >= length(seen_) || seen_[j]) refuse_coverage();
    }
    return done_ += count;
  }
  void require_all() const {
    if (done_ != length(seen_)) refuse_coverage();
  }

 private:
  std::vector<bool> seen_;
  Index done_ = 0;
};

/// The pass that brings the observed entries of some columns. Parts merges its answers.
template <class S>
struct FetchPass {
  static constexpr PassKind kKind = PassKind::fetch;
  Indices wanted;

  auto fields() { return std::tie(wanted); }
  bool fits(Index) const { return true; }
  Message map(Context& context, const ColumnSet<S>& all) const;
  static Message encode(Message answer, Index) { return answer; }
};

/// The columns of a distributed matrix that have been asked for. Each is fetched once, and kept.
template <class S>
class Parts {
 public:
  explicit Parts(const DistributedMatrix<S>& matrix) : matrix_(matrix) {}

  const DistributedMatrix<S>& matrix() const { return matrix_; }
  /// A fetch costs a pass however few its columns, so the first takes more than are yet needed.
  void fetch_ahead(RandomOrder& order);
  /// A reader that has these columns, whose numbers are replaced by their places in it.
  Reader<S> reader(Indices& columns, const Reals& feature_scale, const Sieve<S>& sieve);

 private:
  // Their observed entries in the input's units, as a sparse matrix.
  struct Fetched {
    Indices starts{0};
    Indices rows;
    std::vector<S> values;
  };

  void fetch(const Indices& columns);

  const DistributedMatrix<S>& matrix_;
  std::shared_ptr<const Fetched> fetched_ = std::make_shared<Fetched>();
  std::map<Index, Index> places_;  // of each fetched column in `fetched_`
};

}  // namespace robustmc::detail
