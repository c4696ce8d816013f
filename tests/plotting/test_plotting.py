import subprocess
import sys
from io import BytesIO
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from scipy.sparse import csr_array
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ocse_sklearn.plotting import plot_comparison, plot_matrix, plot_network

plt.switch_backend("Agg")

LINK_FIELDS = [
    ("source", object),
    ("target", object),
    ("lag", int),
    ("cmi", float),
    ("weight", float),
]
POSITIONS = {"a": (0, 0), "b": (10, 0), "c": (5, 8)}


class KnownNetwork(BaseEstimator):
    """A network that finds the links it is given."""

    def __init__(self, names="abc", links=(("a", "b", 1, 0.5, 1),)):
        self.names = names
        self.links = links

    def fit(self, X=None, y=None):
        names = list(self.names)
        self.node_names_ = np.array(names, dtype=object)
        self.links_ = np.array(list(self.links), dtype=LINK_FIELDS)
        nats = np.zeros((2, len(names), len(names)))
        for source, target, lag, cmi, _ in self.links:
            nats[lag - 1, names.index(target), names.index(source)] = cmi
        self.causation_entropy_, self.adjacency_ = nats, nats.any(axis=0)
        return self

    def score(self, X, y=None):
        return 0


def chain(names):
    links = [
        (a, b, 1, 0.1, 1) for a, b in zip(names, names[1:] + names[:1], strict=True)
    ]
    return KnownNetwork(names, links).fit()


def compare_with_identity(network, **options):
    return plot_comparison(network, np.eye(len(network.node_names_)), **options)


every_plot = pytest.mark.parametrize(
    "plot", [plot_network, plot_matrix, compare_with_identity]
)
# The comparison is laid out by the same code as the matrix.
both_layouts = pytest.mark.parametrize("plot", [plot_network, plot_matrix])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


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
    ax = plot_network(KnownNetwork().fit(), positions=POSITIONS)
    (shaft,) = artist(ax, "links").get_segments()
    (head,) = artist(ax, "arrowheads").get_paths()
    tip, wing = head.vertices[:2]
    assert np.allclose(shaft[0], POSITIONS["a"], atol=0.5)
    assert np.allclose(tip, POSITIONS["b"], atol=0.5)
    assert wing[0] < tip[0]
    assert np.allclose(artist(ax, "nodes").get_offsets(), list(POSITIONS.values()))


def test_strength_and_sign_are_told_apart_without_colour():
    links = [("a", "b", 1, 0.1, 2), ("b", "c", 1, 0.2, -2), ("c", "a", 1, 0.4, np.nan)]
    ax = plot_network(KnownNetwork(links=links).fit())
    shafts, heads = artist(ax, "links"), artist(ax, "arrowheads")
    assert np.all(np.diff(shafts.get_linewidths()) > 0)
    assert len(np.unique(shafts.get_colors(), axis=0)) == 3
    assert [bool(dashes) for _, dashes in shafts.get_linestyles()] == [0, 1, 0]
    assert (heads.get_facecolors() == 1).all(axis=1).tolist() == [0, 0, 1]
    legend = ax.get_legend()
    assert strings(legend.get_texts()) == ["positive", "negative", "no sign"]
    assert legend.get_title().get_text() == "widest: 0.4 nats; all at lag 1"


def test_reciprocal_repeated_and_self_links_are_apart_and_carry_their_lags():
    ends = [("a", "b", 1), ("a", "b", 2), ("b", "a", 1), ("c", "c", 1), ("c", "c", 2)]
    ax = plot_network(KnownNetwork(links=[(*end, 0.1, 1) for end in ends]).fit())
    shafts = [ax.transData.transform(s) for s in artist(ax, "links").get_segments()]
    for one, other in combinations(shafts, 2):
        assert np.linalg.norm(one - other[len(other) // 2], axis=1).min() > 8
    lags = {}
    for text in ax.texts[3:]:
        spot = ax.transData.transform(text.get_position())
        nearest = np.argmin([np.linalg.norm(s - spot, axis=1).min() for s in shafts])
        lags[nearest] = int(text.get_text())
    assert lags == {link: lag for link, (*_, lag) in enumerate(ends)}
    assert_legible(ax)


def test_matrix_has_targets_in_rows_and_the_largest_lag():
    network = KnownNetwork(links=[("a", "b", 1, 0.2, 1), ("a", "b", 2, 0.5, 1)]).fit()
    network.causation_entropy_[:, 2, 0] = np.nan
    network.causation_entropy_[0, 2, 1] = np.nan
    ax = plot_matrix(network)
    (image,) = ax.images
    assert image.get_array().tolist() == [[0, 0, 0], [0.5, 0, 0], [None, 0, 0]]
    assert cells(ax, "link") == {(1, 0)}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("source", "target")
    assert ax.yaxis_inverted()
    assert "nats" in image.colorbar.ax.get_ylabel()
    assert strings(ax.get_legend().get_texts()) == ["link", "not tried"]


@pytest.mark.parametrize(("self_links", "form"), [(True, list), (False, csr_array)])
def test_comparison_sorts_and_counts_links(self_links, form):
    truth = form([[0.9, 0, 0], [-0.3, 0, 0], [0.2, 0, 0]])
    ax = plot_comparison(chain("abc"), truth, self_links=self_links)
    assert cells(ax, "found") == {(1, 0)}
    assert cells(ax, "missed") == ({(0, 0), (2, 0)} if self_links else {(2, 0)})
    assert cells(ax, "false") == {(2, 1), (0, 2)}
    counts = ["found (1)", f"missed ({1 + self_links})", "false (2)"]
    assert strings(ax.get_legend().get_texts()) == counts


@both_layouts
def test_names_are_drawn_as_typed(plot):
    names = ["$a$", "$\\bad{$", "_x < y", "Zürich"]
    ax = plot(chain(names))
    ax.figure.savefig(BytesIO())
    assert set(strings(name_labels(ax))) == set(names)
    assert not any(text.get_parse_math() for text in name_labels(ax))


@both_layouts
@pytest.mark.parametrize("n_nodes", [1, 20])
def test_new_figure_shows_every_long_name(plot, n_nodes):
    names = [f"sea surface temperature {node}" for node in range(n_nodes)]
    ax = plot(chain(names))
    assert set(strings(name_labels(ax))) == set(names)
    assert_legible(ax)


@both_layouts
@pytest.mark.parametrize("layout", [None, "tight afterwards", "constrained"])
def test_small_subplot_thins_names_and_keeps_off_its_neighbour(plot, layout):
    figure = Figure(figsize=(6, 3), layout=layout if layout == "constrained" else None)
    ax, neighbour = figure.subplots(1, 2)
    assert plot(chain([f"sea temperature {i}" for i in range(45)]), ax=ax) is ax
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
    assert_legible(plot(KnownNetwork(links=[]).fit()))
    assert dict(plt.rcParams) == settings


def test_network_is_found_inside_a_search_over_a_pipeline():
    search = GridSearchCV(make_pipeline(StandardScaler(), KnownNetwork()), {}, cv=2)
    with pytest.raises(NotFittedError):
        plot_matrix(search)
    assert cells(plot_matrix(search.fit(np.eye(4))), "link") == {(1, 0)}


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
        (plot_matrix, {"ax": [None]}, TypeError, "one matplotlib Axes"),
        (plot_comparison, {"truth": np.eye(2)}, ValueError, r"shape \(3, 3\)"),
        (plot_comparison, {"truth": np.full((3, 3), np.nan)}, ValueError, "NaN"),
        (compare_with_identity, {"self_links": "no"}, ValueError, "True or False"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_opens(plot, options, error, message):
    with pytest.raises(error, match=message):
        plot(KnownNetwork().fit(), **options)
    assert not plt.get_fignums()


def test_only_fitted_networks_are_drawn():
    with pytest.raises(NotFittedError):
        plot_network(KnownNetwork())
    with pytest.raises(TypeError, match="fitted network"):
        plot_network(np.eye(3))


@every_plot
def test_given_axes_need_no_pyplot(plot, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    plot(KnownNetwork().fit(), ax=Figure().subfigures(1, 2)[1].add_axes((0, 0, 1, 1)))


@every_plot
def test_missing_matplotlib_gives_the_install_command(plot, monkeypatch):
    for module in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r'pip install "ocse_sklearn\[plot\]"'):
        plot(KnownNetwork().fit())


def test_import_leaves_matplotlib_alone():
    code = "import sys, ocse_sklearn.plotting; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
