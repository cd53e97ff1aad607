"""Quantiles from scikit-learn's trees, which is loaded only when they are fitted."""

from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from forecasts.methods.quantile_curves import LEARNT_LEVELS
from sim.basics.arrays import Array, IntArray

FOLDS = 3
BINS = 250  # of a forest's outcomes


class QuantileTrees:
    """The mean of two sets of quantiles: gradient boosting's forecast plus its errors in like weather, and
    the outcomes in like weather. A boosted model for each level is slower, and scores worse.
    """

    def __init__(self, table: Array, outcome: Array, folds: IntArray) -> None:
        """Each row's error comes from the model that was not shown its fold."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        # OpenMP comes in with scikit-learn, so a limit that was set before now has missed it.
        self._threads = ThreadpoolController()
        self._boosted: list[Any] = []
        expected = np.empty(len(outcome))
        with self._threads.limit(limits=1):
            for fold in range(FOLDS):
                model = HistGradientBoostingRegressor(
                    max_iter=60,
                    max_leaf_nodes=15,
                    min_samples_leaf=30,
                    max_features=0.3,
                    max_bins=63,
                    early_stopping=False,
                    random_state=fold,
                )
                self._boosted.append(model.fit(table[folds != fold], outcome[folds != fold]))
                expected[folds == fold] = model.predict(table[folds == fold])
        self._errors = _Forest(np.column_stack([table, expected]), outcome - expected, trees=25, leaf=30)
        self._outcomes = _Forest(table, outcome, trees=40, leaf=6)
        self._range = outcome.min(), outcome.max()

    def quantiles(self, table: Array) -> Array:
        """By level of KNOTS and row."""
        with self._threads.limit(limits=1):
            expected = np.mean([model.predict(table) for model in self._boosted], axis=0)
        boosted = expected + self._errors.quantiles(np.column_stack([table, expected]))
        return np.asarray((boosted.clip(*self._range) + self._outcomes.quantiles(table)) / 2)


class _Forest:
    """A quantile regression forest: an outcome counts as often as it shares a leaf with the row."""

    def __init__(self, table: Array, outcome: Array, trees: int, leaf: int) -> None:
        from scipy.sparse import csr_array
        from sklearn.ensemble import ExtraTreesRegressor

        forest = ExtraTreesRegressor(trees, min_samples_leaf=leaf, max_features=1 / 3, random_state=0)
        self._trees = forest.fit(table, outcome / (outcome.std() or 1.0)).estimators_
        self._firsts = np.cumsum([0, *(one.tree_.node_count for one in self._trees)])
        ranks = outcome.argsort(kind="stable").argsort()
        bins = ranks * min(BINS, len(ranks)) // len(ranks)
        self._values = np.bincount(bins, outcome) / np.bincount(bins)
        leaves = self._leaves(table).ravel()
        shares = 1 / (trees * np.bincount(leaves)[leaves])
        self._shares = csr_array((shares, (leaves, bins.repeat(trees))), (self._firsts[-1], bins.max() + 1))

    def quantiles(self, table: Array) -> Array:
        leaves = self._leaves(table)
        reached = self._shares[leaves.ravel()].toarray().reshape(*leaves.shape, -1).sum(axis=1).cumsum(axis=1)
        return np.asarray(self._values[(reached >= LEARNT_LEVELS[:, None, None]).argmax(axis=2)])

    def _leaves(self, table: Array) -> IntArray:
        """By row and tree, numbered through the forest."""
        rows = np.ascontiguousarray(table, np.float32)
        leaves = np.stack([one.apply(rows, check_input=False) for one in self._trees], axis=1)
        return np.asarray(leaves + self._firsts[:-1])
