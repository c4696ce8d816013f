"""The documentation that the networks share."""

from typing import TypeVar

Network = TypeVar("Network", bound=type)

# The common ones come first, in the order of docs/api.md.
_PARAMETERS = """max_lag : int or "auto", default=1
        The most rows between a cause and its effect. Each node at each lag from 1 to
        `max_lag` is a candidate. "auto" takes the longest lag, up to 32, that the data
        needs; `lags_` shows it.
    theta : float, default=0.99
        The confidence that a link must reach, in (0, 1): it needs p <= 1 - theta.
        This is the paper's θ.
    test : {"auto", "permutation", "local", "shift", "analytic"}, default="auto"
        How a link is told from chance: shuffle the source, shuffle it among rows with
        like conditions, shift it circularly (which keeps its autocorrelation), or use
        the estimator's formula, which is fastest. "auto" is "permutation" for
        `GaussianCMI` and `SplineCMI`, "analytic" for `PoissonCMI`, and otherwise
        "local".
    correction : {None, "max", "fdr"}, default=None
        What 1 - theta bounds: the error of each test, the chance of any false
        parent of a node ("max"), or the network's false discovery rate ("fdr").
    cmi : BaseCMI, default=None
        The estimator of conditional mutual information, which decides what forms of
        link can be seen. None is `GaussianCMI()`, for straight lines. `SplineCMI` sees
        curves, `KNeighborsCMI` any form, and `DiscreteCMI` links between symbols.
    baseline : "auto" or list, default=None
        Patterns in time that every test allows for: a smooth "trend", "steps" in the
        level, each "trial"'s level, the "course" that all trials share, and cycles with
        their harmonics, by their periods in rows. "auto" takes those that the data
        needs; `baseline_` lists them.
    covariates : list of str or int, default=None
        Columns of X that every test is conditioned on, at the target's time step and
        at each lag. They are not nodes. Text and categorical ones get a level each.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit" each test leaves out the rows in which one of its own columns
        is missing.
    random_state : int, Generator or RandomState, default=None
        Seeds the shuffles. Pass an int for the same network on every call.

    Other Parameters
    ----------------
    nodes : dict or list of str, default=None
        Name -> columns, by name or index, for vector-valued nodes. Each column not
        listed follows as a node of its own. A list just names the columns of an array.
    targets : list of str or int, default=None
        The nodes to explain. None is all.
    sources : list of str or int, default=None
        The only nodes that may drive others, such as known regulators. A node's own
        past is always a candidate. None is all.
    forbidden : list of (source, target), default=None
        Pairs that are never tried.
    required : list of (source, target), default=None
        Pairs that are always conditioned on and kept, at every lag.
    lags : list of int, default=None
        Only these lags, such as ``[1, 2, 24]``. It takes the place of `max_lag`.
    joint_lags : bool or "auto", default=False
        True tests a source's lags as one block. Such a link is listed once, at its
        strongest lag, and the block's value and p-value stand at every lag of the
        matrices. "auto" tries each source both at single lags and as a block, and these
        tests share the source's level.
    min_cmi : float or "auto", default=0.0
        The smallest effect, in nats, that counts as a link. Smaller significant
        effects are still conditioned on, and are dropped at the end. "auto" drops a
        haze of small links, if the residuals show that errors of the model made it.
    n_factors : int, default=0
        Condition on the past of this many leading principal components of the nodes,
        as stand-ins for hidden drivers.
    robust : bool, default=None
        Allow for residuals that are autocorrelated, sparse or of changing variance.
        None is True with ``test="auto"``. With a test chosen by name it is False, and
        a warning says if that mattered.
    n_permutations : int, default=100
        The surrogates, or shuffled copies of the source, per test: the paper's r. If
        they are too few for `theta`, a link must beat them all, and a warning says how
        many would do.
    diagnose : bool, default=True
        Check the data, the model and the links, and warn of what may make them wrong.
        False saves that time and changes no result; `ocse_sklearn.diagnose` can run
        the checks later.
    n_jobs : int, default=None
        Workers for the loop over nodes, as in joblib. It never changes the result.
    verbose : int, default=0
        If positive, show progress over nodes on stderr.
    memory : str, path or joblib.Memory, default=None
        Where to keep finished nodes, so that a fit with a fixed seed can resume."""

_ATTRIBUTES = """adjacency_ : ndarray of bool of shape (n_nodes, n_nodes)
        ``[target, source]``: whether there is a link at any lag, self-links included.
    causation_entropy_ : ndarray of shape (n_lags, n_nodes, n_nodes)
        ``[lag, target, source]``: the nats of every candidate, link or not.
        0 for a pair that was never tried.
    lags_ : ndarray of shape (n_lags,)
        The lag of each entry along that first axis.
    baseline_ : list
        The terms that were allowed for, as `baseline` names them.
    pvalues_ : ndarray of shape (n_lags, n_nodes, n_nodes)
        Each candidate's last test; NaN where none was run.
    links_ : structured ndarray of shape (n_links,)
        Fields `source` and `target` (names), `lag`, `cmi`, `pvalue` and `weight`:
        the linear coefficient in the node's model, or NaN if there is no single one.
        Under ``GaussianCMI(rank=True)`` it is between normal scores, and not in the
        data's units; `inspection.effects` gives those.
    level_ : float
        The p-value that a link had to meet, after any correction.
    min_cmi_ : float
        The nats that a link had to reach. With "auto" it is 0 if there was no haze.
    n_samples_used_ : ndarray of shape (n_nodes,)
        The lagged rows in which a node and its parents are all observed.
    models_ : list of length n_nodes
        Each node's predictive model; None outside `targets`.
    node_names_ : ndarray of str of shape (n_nodes,)
        A frame's column names, else "x0", "x1" and so on.
    node_columns_ : list of list of int
        Each node's columns in X.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str of shape (n_features,)
        Defined if X was a frame with text column names."""


def with_shared_docs(network: Network) -> Network:
    """Fill in the `{parameters}` and `{attributes}` of a class docstring."""
    if network.__doc__:
        # From Python 3.13 on, docstrings come with their indentation removed.
        indent = "\n    " if "\n    Parameters" in network.__doc__ else "\n"
        for name, text in (
            ("{parameters}", _PARAMETERS),
            ("{attributes}", _ATTRIBUTES),
        ):
            network.__doc__ = network.__doc__.replace(
                name, text.replace("\n    ", indent)
            )
    return network
