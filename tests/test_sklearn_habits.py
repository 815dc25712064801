"""What users of scikit-learn's own imputers and PCA expect."""

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA

from planted import factor_table, hide
from robustmc.estimators import RobustImputer, RobustPCA

TRUTH = factor_table(np.random.default_rng(0), noise=0)
ROWS = hide(TRUTH, 0.1, np.random.default_rng(1))
CODED = np.nan_to_num(ROWS, nan=-999)


def test_masks_and_codes_mark_gaps():
    masked = RobustImputer().fit_transform(np.ma.masked_equal(CODED, -999))
    np.testing.assert_allclose(masked, TRUTH, atol=1e-9)
    np.testing.assert_array_equal(RobustImputer(missing_values=-999).fit_transform(CODED), masked)


def test_indicators():
    rows = np.c_[TRUTH[:, :9], ROWS[:, 9]]
    imputer = RobustImputer(add_indicator=True)
    np.testing.assert_array_equal(imputer.fit_transform(rows)[:, 10:], np.isnan(rows[:, 9:]))
    assert imputer.get_feature_names_out()[-1] == "missingindicator_x9"


def test_low_precisions():
    assert RobustImputer().fit_transform(ROWS.astype("f4")).dtype == np.float32
    filled = RobustImputer().fit_transform((40_000 + 1000 * ROWS).astype("f2"))
    np.testing.assert_allclose(filled, 40_000 + 1000 * TRUTH, rtol=0.01)


def test_a_column_of_dates_is_named():
    with pytest.raises(ValueError, match="'visit'"):
        RobustImputer().fit(pd.DataFrame(ROWS).add_prefix("x").assign(visit=pd.Timestamp(0)))


def test_a_subclass_may_have_parameters_of_its_own():
    class Labelled(RobustImputer):
        def __init__(self, label="x"):
            super().__init__()
            self.label = label

    assert Labelled().fit(ROWS).rank_ == 2


def test_explained_variance_is_that_of_pca(rng):
    X = factor_table(rng, 2000)
    ours, theirs = RobustPCA(n_components=2, scale=False).fit(X), PCA(2).fit(X)
    for name in ("explained_variance_", "explained_variance_ratio_", "noise_variance_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=0.05)
