// The verdicts of a SparseModel, in the terms of the subspace that it shows.
#pragma once

#include "detect/subspace_model.hpp"

namespace robustmc::detail {

/// The evidence that is as unlikely in a clean sample as a distance at the threshold.
double evidence_limit(const Cutoff& cutoff);

/// For distances in working units, of which `noise` is a typical entry's.
Cutoff sparse_cutoff(const SampleFindings& findings, double noise, Index features,
                     double false_alarm);

/// Each sample's distance, or if that is more, the distance that would be as unlikely as the
/// evidence against it. NaN for a sample with no entry.
std::vector<double> sparse_scores(const SampleFindings& findings, double noise,
                                  const Cutoff& cutoff);

/// The evidence that a score stands for.
double evidence_of(double score, const Cutoff& cutoff);

/// Sets `scoring` and `sparse.to_scoring` to the directions that stand out of the noise among the
/// clean samples, and returns the spectrum. `counts` are the features' entries.
std::vector<double> choose_scoring(const SampleFindings& findings, const Flags& clean,
                                   const Reals& counts, double noise, bool centered,
                                   SubspaceModel<double>& model);

/// As `judge_columns` gives them.
Columns<double> sparse_verdicts(ThreadPool& pool, const SubspaceModel<double>& model,
                                const SampleFindings& findings);

}  // namespace robustmc::detail
