"""The pictures of what the functions of `inspection` return."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, fit_strictly, noise, pair, quietly
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

from ocse_sklearn import OCSENetwork
from ocse_sklearn.inspection import (
    forecast,
    impulse_response,
    robustness,
    spectrum,
    variance_shares,
)
from ocse_sklearn.plotting import (
    plot_forecast,
    plot_network,
    plot_response,
    plot_shares,
    plot_spectrum,
)

pytestmark = quietly


def labels(ax):
    return [strip.get_title("left") for strip in ax.child_axes]


def band(strip):
    return set(strip.collections[0].get_paths()[0].vertices[:, 1])


@pytest.mark.slow
def test_a_response_shows_the_nodes_that_move_each_with_its_band():
    X = np.hstack([noise(500, 10, seed=1), pair(500)])
    response = impulse_response(fit_strictly(X), X, 10, 4, level=0.8, cumulative=True)
    ax = plot_response(response)
    assert len(labels(ax)) == 8
    assert labels(ax)[-2:] == ["x10", "x11"]
    strip = ax.child_axes[-1]
    np.testing.assert_array_equal(strip.lines[-1].get_ydata(), response.mean[:, 11])
    assert band(strip) == {*response.low[:, 11], *response.high[:, 11]}
    assert "x10" in strip.get_xlabel()
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == ["summed response", "80% band"]
    assert labels(plot_response(response, nodes=["x3", 0])) == ["x3", "x0"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "end"),
    [
        (None, 203 - 1),
        (list(map(str, range(200))), 3),
        (pd.period_range("1951Q1", periods=200, freq="Q"), np.datetime64("2001-07-01")),
        (
            pd.date_range("2001-01-01", periods=200, tz="Asia/Tokyo"),
            np.datetime64("2001-07-22"),
        ),
        (pd.date_range("2001", periods=200).astype(str), np.datetime64("2001-07-22")),
    ],
)
def test_a_forecast_follows_the_last_rows(index, end):
    X = pd.DataFrame(pair(200), index, ["a", "b"])
    ahead = forecast(fit_strictly(X), X, 3)
    ax = plot_forecast(ahead)
    ax.figure.canvas.draw()
    past, mean = ax.child_axes[1].lines
    np.testing.assert_array_equal(past.get_ydata(), X["b"][-20:])
    np.testing.assert_array_equal(mean.get_ydata()[1:], ahead.mean["b"])
    assert mean.get_xdata()[-1] == end
    assert band(ax.child_axes[1]) == {
        X["b"].iloc[-1],
        *ahead.low["b"],
        *ahead.high["b"],
    }


def test_nodes_without_a_forecast_are_left_out():
    X = pair(200)
    assert labels(plot_forecast(forecast(fit_strictly(X, targets=[1]), X, 1))) == ["x1"]


@pytest.mark.slow
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_labels_stay_inside_given_axes(layout):
    X = pd.DataFrame(pair(200) * 1e4, columns=["a long name", "$b$"])
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout=layout)
    assert plot_forecast(forecast(fit_strictly(X), X, 3), ax=left) is left
    assert plot_response(impulse_response(fit_strictly(X), X, 0, 3), ax=right) is right
    figure.canvas.draw()
    one, other = left.get_tightbbox(), right.get_tightbbox()
    assert 0 <= one.x0 < one.x1 <= other.x0 < other.x1 <= figure.bbox.x1
    caption = right.child_axes[-1].xaxis.label.get_window_extent()
    assert 0 <= right.get_legend().get_window_extent().y1 <= caption.y0


def test_a_short_axis_has_ticks_and_steps_have_whole_ones():
    X = pd.DataFrame(pair(300), pd.Index(np.arange(300) / 300, name="t"))
    strip = plot_forecast(forecast(network := fit_strictly(X), X, 5)).child_axes[-1]
    low, high = strip.get_xlim()
    assert sum(low <= tick <= high for tick in strip.get_xticks()) > 2
    strip = plot_response(impulse_response(network, X, 0, 1)).child_axes[-1]
    assert not (strip.get_xticks() % 1).any()


@pytest.mark.parametrize("n_more", [0, 38])
def test_shares_show_their_numbers_where_there_is_room(n_more):
    X = np.hstack([pair(500), noise(500, n_more, seed=1)])
    found = variance_shares(fit_strictly(X), X, 5)
    ax = plot_shares(found)
    assert ax.images[0].get_array()[1, 0] == 100 * found.shares[1, 0]
    shown = [f"{100 * share:.0f}" for share in found.shares.ravel()]
    assert [text.get_text() for text in ax.texts] == shown * (not n_more)
    assert f"{found.spillover:.1%}" in ax.get_legend().get_texts()[0].get_text()


def test_a_spectrum_is_drawn_for_pairs_or_as_a_grid():
    X = np.hstack([noise(500, 8, seed=1), pair(500)])
    found = spectrum(network := fit_strictly(X), X, fs=10)
    ax = plot_spectrum(found, pairs=[("x8", 9), (0, 1)])
    assert labels(ax) == ["x8 → x9", "x0 → x1"]
    curve = ax.child_axes[0].lines[0].get_xydata().T
    np.testing.assert_array_equal(curve, [found.frequencies, found.nats[:, 9, 8]])
    assert band(ax.child_axes[0]) == {*found.low[:, 9, 8], *found.high[:, 9, 8]}
    assert labels(plot_spectrum(found))[-2:] == ["x8 → x9", ""]
    bare = plot_spectrum(spectrum(network, X, level=None), nodes=[8, 9])
    assert labels(bare) == ["", "x9 → x8", "x8 → x9", ""]
    assert not bare.child_axes[2].collections
    with pytest.raises(ValueError, match="not both"):
        plot_spectrum(found, pairs=[(0, 1)], nodes=[0, 1])


@pytest.mark.parametrize("is_swapped", [False, True])
def test_links_that_do_not_survive_are_faint(is_swapped):
    X, network = pair(2000), OCSENetwork(required=[(1, 0), (0, 1)], **STRICT)
    swap = make_column_transformer(("passthrough", [1, 0]))
    network = (make_pipeline(swap, network) if is_swapped else network).fit(X)
    checked = robustness(network, X)
    ax = plot_network(network, robustness=checked)
    (links,) = (c for c in ax.collections if c.get_label() == "links")
    assert links.get_edgecolors()[:, 3].tolist() == [0.25, 1]
    assert "not confirmed" in str([*ax.get_legend().get_texts()])
    with pytest.raises(ValueError, match="whole result"):
        plot_network(network, robustness=checked[1:])
    with pytest.raises(TypeError, match="must be the result"):
        plot_network(network, robustness=True)


def test_bad_input_is_refused():
    network = fit_strictly(X := pair(200))
    with pytest.raises(TypeError, match="impulse_response; got OCSENetwork"):
        plot_response(network)
    with pytest.raises(TypeError, match="variance_shares; got OCSENetwork"):
        plot_shares(network)
    for nodes, words in [(["y"], "not a node"), ([], "empty")]:
        with pytest.raises(ValueError, match=words):
            plot_forecast(forecast(network, X, 1), nodes=nodes)
