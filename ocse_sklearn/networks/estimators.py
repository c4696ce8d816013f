"""The three network estimators: presets over one engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .._arguments import check_flag, check_integer
from .._fit import DEFAULT_THETA
from .._search import FixedRule, OptimalRule
from .._types import Key, Seed
from ..cmi import BaseCMI
from ._base import BaseNetwork
from ._docstrings import with_shared_docs

__all__ = ["ConditionalGrangerNetwork", "OCSENetwork", "TransferEntropyNetwork"]


@with_shared_docs
class OCSENetwork(BaseNetwork):
    """Causal network inference by optimal causation entropy.

    For each node, add the source that tells most about its next value given those
    found so far (Algorithm 2.1), then remove any that the others make redundant
    (Algorithm 2.2). Few sources are conditioned on at once, so there can be more
    nodes than time steps. `causation_entropy_` is C(j -> i | parents of i but j).

    Parameters
    ----------
    {parameters}
    prune : bool, default=True
        Remove the sources that the others make redundant (Algorithm 2.2). Without it,
        failures that `lookahead` stepped over stay as links, unless a `correction`
        judges the discovery tests.
    lookahead : int, default=1
        Failed tests in a row that discovery steps over before it stops; trailing
        failures are dropped. 0 is the paper's rule.
    max_parents : int, default=None
        The most links into one node, counting required ones and each lag.

    Attributes
    ----------
    {attributes}

    References
    ----------
    J. Sun, D. Taylor and E. M. Bollt, "Causal Network Inference by Optimal
    Causation Entropy", SIAM Journal on Applied Dynamical Systems 14(1), 73–106, 2015.
    https://doi.org/10.1137/140956166

    Examples
    --------
    >>> from ocse_sklearn import OCSENetwork, datasets
    >>> X, A = datasets.make_chain(3, 500, random_state=0)
    >>> network = OCSENetwork(random_state=0).fit(X)
    >>> network.links_[["source", "target", "lag"]].tolist()
    [('x0', 'x1', 1), ('x1', 'x2', 1)]
    """

    def __init__(
        self,
        cmi: BaseCMI | None = None,
        *,
        theta: float = DEFAULT_THETA,
        n_permutations: int = 100,
        test: str = "auto",
        max_lag: int | str = 1,
        joint_lags: bool | str = False,
        correction: str | None = None,
        min_cmi: float | str = 0.0,
        nodes: Mapping[str, Sequence[Key]] | Sequence[str] | None = None,
        targets: Sequence[Key] | None = None,
        forbidden: Sequence[tuple[Key, Key]] | None = None,
        required: Sequence[tuple[Key, Key]] | None = None,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
        memory: Any = None,
        robust: bool | None = None,
        covariates: Sequence[Key] | None = None,
        n_factors: int = 0,
        lags: Sequence[int] | None = None,
        sources: Sequence[Key] | None = None,
        prune: bool = True,
        lookahead: int = 1,
        max_parents: int | None = None,
        diagnose: bool = True,
        baseline: str | Sequence[str | float] | None = None,
    ) -> None:
        super().__init__(
            cmi,
            theta=theta,
            n_permutations=n_permutations,
            test=test,
            max_lag=max_lag,
            joint_lags=joint_lags,
            correction=correction,
            min_cmi=min_cmi,
            nodes=nodes,
            targets=targets,
            forbidden=forbidden,
            required=required,
            nan_policy=nan_policy,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
            memory=memory,
            robust=robust,
            covariates=covariates,
            n_factors=n_factors,
            lags=lags,
            sources=sources,
            diagnose=diagnose,
            baseline=baseline,
        )
        self.prune = prune
        self.lookahead = lookahead
        self.max_parents = max_parents

    def _rule(self) -> OptimalRule:
        cap = self.max_parents
        return OptimalRule(
            self.correction,
            check_flag("prune", self.prune),
            check_integer("lookahead", self.lookahead, 0),
            None
            if cap is None
            else check_integer("max_parents", cap, 1, is_count=False),
        )


@with_shared_docs
class TransferEntropyNetwork(BaseNetwork):
    """Pairwise transfer entropy: each source given only the target's own past.

    A baseline, which cannot tell direct links from indirect ones. It tests no
    self-links, and always predicts from a node's own past as well as its parents.
    `causation_entropy_` holds the transfer entropy, C(j -> i | i).

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from ocse_sklearn import TransferEntropyNetwork, datasets
    >>> X, A = datasets.make_tree(7, 2000, random_state=0)
    >>> network = TransferEntropyNetwork(random_state=0).fit(X)
    >>> bool(network.adjacency_[3, 2]), bool(A[3, 2])  # Misled by a common ancestor.
    (True, False)
    """

    def _rule(self) -> FixedRule:
        return FixedRule(self.correction, given_everything=False)


@with_shared_docs
class ConditionalGrangerNetwork(BaseNetwork):
    """Conditional Granger causality: each source given the past of everything else.

    A baseline, which needs many more time steps than nodes. Granger causality is
    twice `causation_entropy_`.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from ocse_sklearn import ConditionalGrangerNetwork, datasets
    >>> X, A = datasets.make_tree(7, 2000, random_state=0)
    >>> network = ConditionalGrangerNetwork(test="analytic", theta=0.9999).fit(X)
    >>> bool((network.adjacency_ == (A != 0)).all())
    True
    """

    def _rule(self) -> FixedRule:
        return FixedRule(self.correction, given_everything=True)
