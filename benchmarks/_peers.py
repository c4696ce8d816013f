"""Other libraries, with their answers as [target, source] matrices.

Each is imported when it is run, so a table needs only its own peers.
"""

import numpy as np


def _tigramite(recordings, test, max_lag):
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    # Missing rows between recordings keep lags apart, and run faster than its own mode.
    gap = np.full((2 * max_lag, recordings[0].shape[1]), -9e99)
    rows = np.vstack(
        [part for recording in recordings for part in (gap, recording)][1:]
    )
    rows = np.nan_to_num(rows, nan=-9e99)
    frame = DataFrame(rows, missing_flag=-9e99 if (rows == -9e99).any() else None)
    return PCMCI(frame, test or ParCorr())


def pcmci(recordings, max_lag=1, test=None):
    """Return each pair's least p-value and largest statistic, by ParCorr or `test`."""
    method = _tigramite(recordings, test, max_lag)
    result = method.run_pcmci(tau_min=1, tau_max=max_lag, pc_alpha=0.05)
    pvalues, values = result["p_matrix"][:, :, 1:], result["val_matrix"][:, :, 1:]
    return pvalues.min(axis=2).T, np.abs(values).max(axis=2).T


def pcmci_plus(recordings, max_lag):
    """Return the links and statistics for each lag from 0 on.

    A link that it leaves without a direction is a half each way.
    """
    method = _tigramite(recordings, None, max_lag)
    result = method.run_pcmciplus(tau_max=max_lag, pc_alpha=0.01)
    graph = result["graph"].T
    links = (graph == "-->") + 0.5 * np.isin(graph, ["o-o", "x-x"])
    return links, np.abs(result["val_matrix"]).T


def cmiknn(n_neighbors):
    from tigramite.independence_tests.cmiknn import CMIknn

    # Its search for a block length fails on NumPy 2.4; setting one skips that.
    return CMIknn(
        knn=n_neighbors, sig_samples=100, sig_blocklength=1, workers=1, seed=0
    )


def gpdc():
    from tigramite.independence_tests.gpdc import GPDC

    return GPDC(seed=0)


def varlingam(X, max_lag):
    """Return the pruned weights on standardised columns, for each lag from 0 on."""
    from lingam import VARLiNGAM

    model = VARLiNGAM(max_lag, criterion=None).fit((X - X.mean(0)) / X.std(0))
    return np.array(model.adjacency_matrices_)


def tigramite_links(X, test=None):
    return pcmci([X], test=test)[0] <= 0.01


def causationentropy_links(X):
    import networkx as nx
    from causationentropy import discover_network

    graph = discover_network(
        X,
        method="alternative",
        max_lag=1,
        alpha_forward=0.01,
        alpha_backward=0.01,
        n_shuffles=100,
        n_jobs=1,
    )
    return nx.to_numpy_array(graph, weight=None).T > 0


def jax_pcmci_links(X):
    from jax_pcmci import PCMCI, DataHandler, ParCorr

    method = PCMCI(DataHandler(X), cond_ind_test=ParCorr(), verbosity=0)
    pvalues = np.asarray(method.run(tau_max=1, pc_alpha=0.05).pval_matrix)
    return pvalues[:, :, 1].T <= 0.01


def antecedent_links(X, max_lag=1):
    from antecedent.discovery import PCMCI

    columns = {str(n): np.ascontiguousarray(column) for n, column in enumerate(X.T)}
    method = PCMCI(max_lag=max_lag, alpha=0.01, fdr=False)
    adjacency = np.zeros((len(columns),) * 2, dtype=bool)
    for link in method.run(columns, threads=1).links:
        adjacency[int(link.target), int(link.source)] = True
    return adjacency


def statsmodels_links(X):
    from statsmodels.tsa.api import VAR

    return VAR(X).fit(1).pvalues[1:].T <= 0.01
