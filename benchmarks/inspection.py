"""Effects, forecasts, responses and residuals: agreement, coverage, error and speed."""

import argparse
from functools import partial
from itertools import product

import numpy as np
from _common import duration, header, in_turns, row, timed
from _inexact import run, wiring
from _nulls import filtered, garch, shared_volatility
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.api import VAR

from ocse_sklearn import OCSENetwork, inspection

STEPS = 5


def plain(rng, *shape):
    return rng.normal(size=shape)


NOISES = {"plain": plain, "GARCH": garch, "shared volatility": shared_volatility}


def simulate(n_nodes, n_samples, seed, noise=plain):
    """Two parents per node, of which some are too weak to be found."""
    rng = np.random.default_rng(seed)
    A = wiring(rng, n_nodes, weights=(0.0, 0.5))
    return run(A, noise(rng, n_samples + 100, n_nodes))[100:], A


def fit(X, **settings):
    return OCSENetwork(random_state=0, **settings).fit(X)


def powers(A):
    return np.array([np.linalg.matrix_power(A, step) for step in range(STEPS + 1)])


def covers(band, truth):
    return (band.low <= truth) & (truth <= band.high)


def ends(table):
    return tuple([int(name[1:]) for name in table[end]] for end in ("target", "source"))


def agreement(_):
    X, n, order = simulate(4, 1000, 0)[0], 4, 2
    network = fit(X, max_lag=order, required=list(product(range(n), repeat=2)))
    var, found = VAR(X).fit(order), inspection.effects(network, X)
    targets, sources = ends(found)
    past = add_constant(np.hstack([X[1:-1], X[:-2]]))
    places = 1 + (found["lag"] - 1) * n + sources
    errors = np.array([OLS(y, past).fit().bse for y in X[order:].T])[targets, places]
    same = np.isclose(found["stderr"], errors)  # Elsewhere a robust factor counts.
    ahead = inspection.forecast(network, X, STEPS)
    mean, low, high = var.forecast_interval(X[-order:], STEPS)
    responses = [inspection.impulse_response(network, X, s, STEPS) for s in range(n)]
    irf = var.irf(STEPS)
    widths = np.stack([r.high - r.low for r in responses], axis=2)[1:]
    header("Quantity", "statsmodels", "Largest difference")
    for name, peer, ours, theirs in [
        (
            "coefficients",
            "`VAR.params`",
            found["coefficient"],
            var.params[places, targets],
        ),
        (
            f"errors, {same.sum()} of {len(same)}",
            "`OLS.bse`",
            found["stderr"][same],
            errors[same],
        ),
        ("forecasts", "`forecast`", ahead.mean, mean),
        ("responses", "`irf`", np.stack([r.mean for r in responses], axis=2), irf.irfs),
    ]:
        row(name, peer, f"{np.abs(ours - np.array(theirs)).max():.0e}")
    for name, peer, ours, theirs in [
        ("all errors", "`OLS.bse`", found["stderr"], errors),
        ("forecast bands", "`forecast_interval`", ahead.high - ahead.low, high - low),
        ("response bands", "`irf.stderr`", widths, 2 * 1.96 * irf.stderr()[1:]),
    ]:
        row(name, peer, f"{np.abs(ours / np.array(theirs) - 1).max():.0%}")


def coverage_of(n_nodes, n_samples, seed, noise):
    X, A = simulate(n_nodes, 2 * n_samples, seed, noise)
    train, test = np.split(X, 2)
    network, source = fit(train), seed % n_nodes
    hits = []
    for rows in (train, test):
        found = inspection.effects(network, rows)
        truth = A[ends(found)]
        hits.append((found["low"] <= truth) & (truth <= found["high"]))
    hits.append(covers(inspection.forecast(network, train, STEPS), test[:STEPS]))
    truth = powers(A)[..., source]
    response = inspection.impulse_response(network, train, source, STEPS)
    summed = inspection.impulse_response(network, train, source, STEPS, cumulative=True)
    inside, moved = covers(response, truth)[1:], truth[1:] != 0
    # Told that every other link is absent, the band no longer allows for selection.
    absent = np.argwhere(~network.adjacency_.T).tolist()
    certain = fit(train, forbidden=absent, required=np.argwhere(network.adjacency_.T))
    narrow = covers(inspection.impulse_response(certain, train, source, STEPS), truth)
    return [
        *hits,
        inside[moved],
        inside,
        covers(summed, truth.cumsum(axis=0))[1:][moved],
        inside[moved & (response.mean[1:] == 0)],
        narrow[1:][moved],
    ]


def coverage(n_seeds):
    header(
        "n", "T", "Noise", "Effects", "on new rows", "Forecasts", "Responses",
        "with true zeros", "summed", "missed by the network", "selection ignored",
    )  # fmt: skip
    cases = [(8, 1000, name) for name in NOISES] + [(n, 200, "plain") for n in (8, 50)]
    for n_nodes, n_samples, name in cases:
        runs = [
            coverage_of(n_nodes, n_samples, s, NOISES[name]) for s in range(n_seeds)
        ]
        pooled = (np.concatenate(hits, axis=None) for hits in zip(*runs, strict=True))
        row(n_nodes, n_samples, name, *(f"{hits.mean():.3f}" for hits in pooled))


def autocorrelated(n_seeds):
    """A slow source and slow noise, with the target's own past ruled out."""
    header("Autocorrelation", "Ours", "Textbook")
    for phi in (0.5, 0.9):
        hits = []
        for seed in range(5 * n_seeds):
            X = filtered([1], [1, -phi])(np.random.default_rng(seed), 1000, 2)
            X[1:, 1] += 0.5 * X[:-1, 0]
            network = fit(X, targets=[1], required=[(0, 1)], forbidden=[(1, 1)])
            (found,) = inspection.effects(network, X)
            low, high = OLS(X[1:, 1], add_constant(X[:-1, 0])).fit().conf_int()[1]
            hits.append([found["low"] < 0.5 < found["high"], low < 0.5 < high])
        row(phi, *np.mean(hits, axis=0).round(3))


def forecast_error(n_seeds):
    """The expected square: the miss of the true mean, plus the noise to come."""
    header("n", "T", "Step", "Ours", "Full VAR", "Difference", "The true model")
    for n_nodes, n_samples in [(8, 1000), (50, 200)]:
        errors = []
        for seed in range(n_seeds):
            X, A = simulate(n_nodes, n_samples + 100, seed)
            network, var = fit(X[:n_samples]), VAR(X[:n_samples]).fit(1)
            ahead, misses = powers(A), []
            for last in X[n_samples::20, None]:
                ours = inspection.forecast(network, last, STEPS, n_paths=2).mean
                best = ahead[1:] @ last[0]
                misses.append(
                    (np.array([ours, var.forecast(last, STEPS), best]) - best) ** 2
                )
            to_come = np.square(ahead[:-1]).sum(axis=2).mean(axis=1).cumsum()
            errors.append(np.mean(misses, axis=(0, 3)) + to_come)
        for step in (1, STEPS):
            part = np.array(errors)[..., step - 1]
            ours, full, best = (f"{value:.3f}" for value in part.mean(axis=0))
            gaps = part[:, 0] - part[:, 1]
            gap = f"{gaps.mean():.4f} ± {gaps.std() / n_seeds**0.5:.4f}"
            row(n_nodes, n_samples, step, ours, full, gap, best)


def faults(n_seeds):
    """Push one node's noise for ten steps, and look for it over the next twenty."""
    header("Fault", "Largest mean residual", "Largest mean z-score")
    for size in (1.5, 3):
        hits = []
        for seed in range(n_seeds):
            origin = seed % 20

            def noise(rng, *shape, origin=origin, size=size):
                shocks = plain(rng, *shape)
                shocks[-20:-10, origin] += size
                return shocks

            X, _ = simulate(20, 1020, seed, noise)
            train, test = X[:1000], X[999:]
            news = inspection.residuals(fit(train), test)[1:]
            scores = (test[1:] - train.mean(axis=0)) / train.std(axis=0)
            hits.append([abs(s.mean(0)).argmax() == origin for s in (news, scores)])
        row(size, *np.mean(hits, axis=0).round(2))


def speed(_):
    X = simulate(50, 1000, 0)[0]
    seconds, network = timed(partial(fit, X), 3)
    respond = partial(inspection.impulse_response, network, X, steps=10)
    works = [
        partial(respond, 0),
        lambda: [respond(source) for source in range(50)],
        lambda: VAR(X).fit(1).irf(10).errband_mc(repl=1000),
    ]
    (one, every, peer), _ = in_turns(works, seconds=60)
    header("Work", "Ours, with the fit", "statsmodels", "Ratio")
    for name, ours in [("one source", one + seconds), ("all 50", every + seconds)]:
        row(name, duration(ours), duration(peer), f"{peer / ours:.3g}×")


PARTS = agreement, coverage, autocorrelated, forecast_error, faults, speed

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(p.__name__ for p in PARTS))
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    for part in PARTS:
        if not arguments.parts or part.__name__ in arguments.parts:
            part(arguments.seeds)
