#include "bayes/sweep.hpp"

namespace robustmc::detail {

void HoldOut::split(Index column, Entries& entries, Entries& held) const {
  held.clear();
  if (share == 0) return;
  const std::uint64_t of_column = scrambled(scrambled(salt + 1) + column);
  Index kept = 0;
  for (Index p = 0; p < entries.size(); ++p) {
    if (static_cast<double>(scrambled(of_column + entries.rows[p]) >> 11) < share * 0x1p53) {
      held.add(entries.rows[p], entries.values[p]);
    } else {
      entries.rows[kept] = entries.rows[p];
      entries.values[kept++] = entries.values[p];
    }
  }
  entries.rows.resize(kept);
  entries.values.resize(kept);
}

SideSums SamplesPass::zero(Index rows) const {
  return {Mat<double>::Zero(SumsLayout(model.terms()).rows(), rows), PriorSums(model.samples)};
}

SideSums SamplesPass::map(Context& context, const ColumnSet<double>& columns) const {
  const SumsLayout layout(model.terms());
  struct Worker {
    Sample sample;
    Entries held;
    Vec<double> moments;
  };
  std::vector<Worker> workers(context.pool.size(),
                              {Sample(model), {}, Vec<double>::Zero(layout.moments)});
  return sum(columns, model.marks, [&](SideSums& sums, Entries& entries, Index column, int index) {
    auto& [sample, held, moments] = workers[index];
    hold_out.split(column, entries, held);
    if (entries.size() == 0) return;
    sample.infer(entries);
    sums.samples.add(sample.regressors(), sample.posterior());
    sample.posterior().write_moments(moments.data());

    Mat<double>& to = sums.features;
    const Index starts[] = {0, entries.size()};
    kernels<double>().add_to_columns(moments.data(), entries.rows.data(), entries.size(),
                                     panel<double>(to.topRows(layout.moments)));
    kernels<double>().accumulate_listed({moments.data(), layout.size, 1, layout.size},
                                        {entries.rows.data(), starts, 1}, entries.values.data(),
                                        panel<double>(to.middleRows(layout.moments, layout.size)));
    for (Index p = 0; p < entries.size(); ++p) {
      to(layout.squares, entries.rows[p]) += moments[0] * square(entries.values[p]);
      to(layout.count, entries.rows[p]) += 1;
    }
  });
}

HeldOutPass::Tested HeldOutPass::map(Context& context, const ColumnSet<double>& columns) const {
  struct Worker {
    Sample sample;
    Entries held;
    Tested tested;
  };
  std::vector<Worker> workers(context.pool.size(), {Sample(model), {}, {}});
  for_each_sample(columns, model.marks, [&](Entries& entries, Index place, int index) {
    auto& [sample, held, tested] = workers[index];
    const Index column = columns.reader().first_column() + place;
    hold_out.split(column, entries, held);
    if (held.size() == 0 || std::binary_search(excluded.begin(), excluded.end(), column)) return;
    sample.infer(entries);
    for (Index p = 0; p < held.size(); ++p) {
      const Index i = held.rows[p];
      tested.insert(tested.end(), {held.values[p], sample.mean(i), std::sqrt(sample.variance(i))});
    }
  });
  Tested all;
  for (const Worker& worker : workers)
    all.insert(all.end(), worker.tested.begin(), worker.tested.end());
  return all;
}

HeldOutPass::Tested HeldOutPass::merge(const Answers<double>& answers) const {
  Tested all, part;
  answers.for_each([&](Unpacker answer) {
    answer.into(part);
    if (part.size() % 3 != 0) refuse_message();
    all.insert(all.end(), part.begin(), part.end());
  });
  return all;
}

}  // namespace robustmc::detail
