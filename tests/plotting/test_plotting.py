import subprocess
import sys
from functools import cache
from io import BytesIO
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import noise, quietly
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from scipy.sparse import csr_array
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ocse_sklearn import (
    OCSENetwork,
    SlidingWindowNetwork,
    StabilityNetwork,
    StructuralNetwork,
    TransferEntropyNetwork,
    datasets,
)
from ocse_sklearn.plotting import (
    plot_change,
    plot_comparison,
    plot_matrix,
    plot_network,
    plot_unrolled,
)

plt.switch_backend("Agg")
pytestmark = quietly

POSITIONS = {"a": (0, 0), "b": (10, 0), "c": (5, 8)}


def fitted(names="abc", links=(("a", "b", 1, 1.0),), Network=OCSENetwork, **settings):
    """Fit a network on a process with these (source, target, lag, weight)."""
    names = list(names)
    X = noise(300 + 10 * len(names), len(names))
    for t in range(2, len(X)):
        for source, target, lag, weight in links:
            X[t, names.index(target)] += weight * X[t - lag, names.index(source)]
    settings = {"max_lag": max([1, *(link[2] for link in links)])} | settings
    network = Network(test="analytic", theta=0.99999, **settings)
    return network.fit(pd.DataFrame(X, columns=names))


@cache
def chain(*names):
    pairs = zip(names, names[1:] + names[:1], strict=True)
    return fitted(names, [(a, b, 1, 0.5) for a, b in pairs])


def widths(ax):
    return np.array(artist(ax, "links").get_linewidths())


def compare_with_identity(network, **options):
    return plot_comparison(network, np.eye(len(network.node_names_)), **options)


every_plot = pytest.mark.parametrize(
    "plot", [plot_network, plot_matrix, plot_unrolled, compare_with_identity]
)
# The comparison is laid out by the same code as the matrix.
both_layouts = pytest.mark.parametrize("plot", [plot_network, plot_matrix])


def artist(ax, label):
    (found,) = [child for child in ax.get_children() if child.get_label() == label]
    return found


def cells(ax, label):
    """Return the marked (row, column) pairs."""
    return {(row, column) for column, row in artist(ax, label).get_xydata()}


def strings(texts):
    return [text.get_text() for text in texts]


def name_labels(ax):
    return [*ax.get_xticklabels(), *ax.get_yticklabels()] if ax.axison else ax.texts


def outline(text):
    """Return the text's own box, which for slanted text is not its extent."""
    centre, angle = text.get_window_extent().corners().mean(axis=0), text.get_rotation()
    text.set_rotation(0)
    size = text.get_window_extent().size
    text.set_rotation(angle)
    place = Affine2D().translate(-0.5, -0.5).scale(*size).rotate_deg(angle)
    return Path.unit_rectangle().transformed(place.translate(*centre))


def assert_legible(ax):
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    outlines = [outline(text) for text in name_labels(ax)]
    assert not any(a.intersects_path(b) for a, b in combinations(outlines, 2))
    assert not any(box.intersects_bbox(legend) for box in outlines)
    assert not legend.overlaps(ax.bbox)
    corners = np.vstack([legend.corners(), *(box.vertices for box in outlines)])
    assert all(ax.figure.bbox.padded(1).contains(*corner) for corner in corners)


def test_arrow_points_from_source_to_target():
    ax = plot_network(fitted(), positions=POSITIONS)
    (shaft,) = artist(ax, "links").get_segments()
    (head,) = artist(ax, "arrowheads").get_paths()
    tip, wing = head.vertices[:2]
    assert np.allclose(shaft[0], POSITIONS["a"], atol=0.5)
    assert np.allclose(tip, POSITIONS["b"], atol=0.5)
    assert wing[0] < tip[0]
    assert np.allclose(artist(ax, "nodes").get_offsets(), list(POSITIONS.values()))


def test_strength_and_sign_are_told_apart_without_colour():
    links = [("a", "b", 1, 0.5), ("c", "d", 1, -1), ("e", "f", 1, 2)]
    network = fitted("abcdefg", links, nodes={"pair": ["f", "g"]})
    ax = plot_network(network)
    shafts, heads = artist(ax, "links"), artist(ax, "arrowheads")
    assert np.all(np.diff(shafts.get_linewidths()) > 0)
    assert len(np.unique(shafts.get_colors(), axis=0)) == 3
    assert [bool(dashes) for _, dashes in shafts.get_linestyles()] == [0, 1, 0]
    assert (heads.get_facecolors() == 1).all(axis=1).tolist() == [0, 0, 1]
    legend, largest = ax.get_legend(), network.links_["cmi"].max()
    assert strings(legend.get_texts()) == ["positive", "negative", "no sign"]
    assert legend.get_title().get_text() == f"widest: {largest:.2g} nats; all at lag 1"


@pytest.mark.parametrize(("joint_lags", "n_arrows"), [(False, 2), ("auto", 1)])
def test_a_source_that_was_judged_as_a_whole_is_one_arrow(joint_lags, n_arrows):
    X = np.random.default_rng(0).normal(size=(1000, 2))
    X[2:, 1] += X[1:-1, 0] - 0.25 * X[:-2, 0]
    settings = {"max_lag": 12, "test": "analytic", "theta": 0.9999}
    ax = plot_network(OCSENetwork(joint_lags=joint_lags, **settings).fit(X))
    assert len(artist(ax, "links").get_segments()) == n_arrows


def test_a_pairs_lags_share_an_arrow_and_self_links_shade_the_node():
    links = [
        ("a", "b", 1, 0.6),
        ("a", "b", 2, 0.6),
        ("b", "a", 1, -0.3),
        ("c", "c", 1, 0.95),
    ]
    network = fitted(links=links)
    ax = plot_network(network)
    weaker, stronger = (
        ax.transData.transform(s) for s in artist(ax, "links").get_segments()
    )
    assert np.linalg.norm(weaker - stronger[len(stronger) // 2], axis=1).min() > 8
    assert strings(ax.texts[3:]) == ["1,2", "1"]
    assert (artist(ax, "nodes").get_facecolors()[:, 0] < 0.5).tolist() == [0, 0, 1]
    # The self-link is the strongest, and sets neither scale.
    between = network.links_["cmi"][:-1].max()
    assert f"widest: {between:.2g} nats" in ax.get_legend().get_title().get_text()
    assert plot_matrix(network).images[0].get_clim() == (0, between)
    assert_legible(ax)


@pytest.mark.slow
@pytest.mark.parametrize("plot", [plot_network, plot_unrolled])
def test_the_strongest_links_on_a_fixed_scale(plot):
    network = fitted("abcd", [("a", "b", 1, 0.5), ("a", "c", 1, 1), ("a", "d", 1, 2)])
    every, two = widths(plot(network)), widths(plot(network, max_links=2))
    np.testing.assert_allclose(two, every[1:])
    assert (widths(plot(network, max_nats=10)) < 0.5 * every[-1]).all()


def test_an_unknown_direction_has_no_head():
    network = fitted("abcd", [("a", "b", 0, 1), ("c", "d", 1, 1)], StructuralNetwork)
    for plot in (plot_network, plot_unrolled):
        ax = plot(network)
        assert len(artist(ax, "links").get_segments()) == 2
        assert len(artist(ax, "arrowheads").get_paths()) == 1
        assert "no head: direction unknown" in strings(ax.get_legend().get_texts())
    ax = plot_matrix(network)
    assert cells(ax, "direction unknown") == {(0, 1), (1, 0)}
    assert cells(ax, "link") == {(3, 2)}


@pytest.mark.slow
def test_the_spring_layout_keeps_every_name_and_linked_nodes_close():
    names = [f"gene {node}" for node in range(30)]
    links = [(names[(node - 1) // 2], names[node], 1, 0.7) for node in range(1, 24)]
    ax = plot_network(fitted(names, links), layout="spring")
    assert set(strings(ax.texts)) == set(names)
    assert_legible(ax)
    places = artist(ax, "nodes").get_offsets()[:24]
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    assert distances[range(1, 24), np.arange(23) // 2].mean() < 0.45 * distances.mean()


def test_an_unrolled_arrow_starts_at_its_lag():
    ax = plot_unrolled(fitted(links=[("a", "c", 2, 1)], lags=[2, 24]))
    (shaft,) = artist(ax, "links").get_segments()
    (head,) = artist(ax, "arrowheads").get_paths()
    np.testing.assert_allclose(
        [shaft[0], head.vertices[0]], [(-1, 0), (0, 2)], atol=0.25
    )
    assert strings(ax.get_xticklabels()) == ["t", "t − 2", "t − 24"]


@pytest.mark.slow
def test_stability_shows_its_frequencies():
    X, _ = datasets.make_chain(3, 400, weight=0.25, random_state=0)
    stable = StabilityNetwork(
        OCSENetwork(test="analytic"), n_resamples=10, threshold=0.3, random_state=0
    ).fit(X)
    shown = {f"{frequency:.0%}" for frequency in stable.links_["frequency"]}
    assert set(strings(plot_network(stable).texts[3:])) == shown
    image = plot_matrix(stable, frequencies=True).images[0]
    np.testing.assert_array_equal(image.get_array(), stable.frequencies_)


def test_change_is_drawn_between_the_windows_that_it_compares():
    X, _ = datasets.make_loop(4, 1000, random_state=0)
    X[600:] = X[600:, ::-1].copy()
    windows = SlidingWindowNetwork(
        OCSENetwork(test="analytic"), window=200, step=100
    ).fit(X)
    rows, change = artist(plot_change(windows), "change").get_data()
    assert rows[change.argmax()] == windows.change_point_ == 600
    with pytest.raises(TypeError, match="SlidingWindowNetwork"):
        plot_change(fitted())
    with pytest.raises(ValueError, match="overlap"):
        plot_change(windows.set_params(window=900).fit(X))


@pytest.mark.slow
def test_matrix_has_targets_in_rows_and_greys_what_was_not_tried():
    links = [("a", "b", 1, 0.5), ("a", "b", 2, 1)]
    network = fitted(links=links, forbidden=[("c", "b")], targets=["a", "b"])
    ax = plot_matrix(network)
    (image,) = ax.images
    assert image.get_array().mask.tolist() == [[0, 0, 0], [0, 0, 1], [1, 1, 1]]
    assert image.get_array()[1, 0] == network.causation_entropy_[1, 1, 0]
    assert cells(ax, "link") == {(1, 0)}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("source", "target")
    assert ax.yaxis_inverted()
    assert "nats" in image.colorbar.ax.get_ylabel()
    assert strings(ax.get_legend().get_texts()) == ["link", "not tried"]
    pairwise = plot_matrix(fitted(Network=TransferEntropyNetwork)).images[0]
    np.testing.assert_array_equal(pairwise.get_array().mask, np.eye(3))


def test_comparison_matches_by_name():
    truth = pd.DataFrame(0, index=list("cab"), columns=list("bca"))
    truth.loc["b", "a"] = 1
    for form in (truth, [("a", "b")], fitted()):
        ax = plot_comparison(chain(*"abc"), form)
        assert cells(ax, "found") == {(1, 0)} and not cells(ax, "missed")


@pytest.mark.parametrize(("self_links", "form"), [(True, list), (False, csr_array)])
def test_comparison_sorts_and_counts_links(self_links, form):
    truth = form([[0.9, 0, 0], [-0.3, 0, 0], [0.2, 0, 0]])
    ax = plot_comparison(chain(*"abc"), truth, self_links=self_links)
    assert cells(ax, "found") == {(1, 0)}
    assert cells(ax, "missed") == ({(0, 0), (2, 0)} if self_links else {(2, 0)})
    assert cells(ax, "false") == {(2, 1), (0, 2)}
    counts = ["found (1)", f"missed ({1 + self_links})", "false (2)"]
    assert strings(ax.get_legend().get_texts()) == counts


@both_layouts
def test_names_are_drawn_as_typed(plot):
    names = ["$a$", "$\\bad{$", "_x < y", "Zürich"]
    ax = plot(chain(*names))
    ax.figure.savefig(BytesIO())
    assert set(strings(name_labels(ax))) == set(names)
    assert not any(text.get_parse_math() for text in name_labels(ax))


@both_layouts
@pytest.mark.parametrize("n_nodes", [1, 20])
def test_new_figure_shows_every_long_name(plot, n_nodes):
    names = [f"sea surface temperature {node}" for node in range(n_nodes)]
    ax = plot(chain(*names))
    assert set(strings(name_labels(ax))) == set(names)
    assert_legible(ax)


@pytest.mark.slow
@both_layouts
@pytest.mark.parametrize("layout", [None, "tight afterwards", "constrained"])
def test_small_subplot_thins_names_and_keeps_off_its_neighbour(plot, layout):
    figure = Figure(figsize=(6, 3), layout=layout if layout == "constrained" else None)
    ax, neighbour = figure.subplots(1, 2)
    assert plot(chain(*[f"sea temperature {i}" for i in range(45)]), ax=ax) is ax
    if layout == "tight afterwards":
        figure.tight_layout()
    assert_legible(ax)
    assert 5 < len(name_labels(ax)) < 45
    assert not ax.get_tightbbox().overlaps(neighbour.bbox)
    assert figure.get_size_inches().tolist() == [6, 3]


@every_plot
def test_no_links_and_no_side_effects(plot, monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    settings = dict(plt.rcParams)
    assert_legible(plot(fitted(links=[])))
    assert dict(plt.rcParams) == settings


def test_network_is_found_inside_a_search_over_a_pipeline():
    search = GridSearchCV(
        make_pipeline(StandardScaler(), OCSENetwork(test="analytic")), {}, cv=2
    )
    with pytest.raises(NotFittedError):
        plot_matrix(search)
    X, _ = datasets.make_chain(2, 200, random_state=0)
    assert cells(plot_matrix(search.fit(X)), "link") == {(1, 0)}


@pytest.mark.parametrize(
    ("plot", "options", "error", "message"),
    [
        (plot_network, {"positions": {"a": (0, 0)}}, ValueError, "for node 'b'"),
        (plot_network, {"positions": {"a": (0, np.nan)}}, ValueError, "two finite"),
        (
            plot_network,
            {"positions": POSITIONS | {"c": (0, 0)}},
            ValueError,
            "one place",
        ),
        (plot_network, {"positions": np.eye(3, 2)}, TypeError, "map node names"),
        (plot_network, {"layout": "tree"}, ValueError, "layout"),
        (plot_network, {"max_links": 0}, ValueError, "max_links"),
        (plot_unrolled, {"max_nats": 0}, ValueError, "max_nats"),
        (plot_matrix, {"frequencies": True}, ValueError, "StabilityNetwork"),
        (plot_matrix, {"ax": [None]}, TypeError, "one matplotlib Axes"),
        (plot_comparison, {"truth": np.eye(2)}, ValueError, r"shape \(3, 3\)"),
        (plot_comparison, {"truth": np.full((3, 3), np.nan)}, ValueError, "NaN"),
        (compare_with_identity, {"self_links": "no"}, ValueError, "True or False"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_opens(plot, options, error, message):
    with pytest.raises(error, match=message):
        plot(fitted(), **options)
    assert not plt.get_fignums()


def test_only_fitted_networks_are_drawn():
    with pytest.raises(NotFittedError):
        plot_network(OCSENetwork())
    with pytest.raises(TypeError, match="fitted network"):
        plot_network(np.eye(3))


@every_plot
def test_given_axes_need_no_pyplot(plot, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    plot(fitted(), ax=Figure().subfigures(1, 2)[1].add_axes((0, 0, 1, 1)))


@every_plot
def test_missing_matplotlib_gives_the_install_command(plot, monkeypatch):
    for module in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r'pip install "ocse_sklearn\[plot\]"'):
        plot(fitted())


@pytest.mark.slow
def test_import_leaves_matplotlib_alone():
    code = "import sys, ocse_sklearn.plotting; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
