from io import BytesIO
from itertools import combinations, pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

from ocse_sklearn.plotting import plot_network

by_structure = pytest.mark.parametrize("layout", ["spring", "layered"])
FIELDS = [
    ("source", "U60"),
    ("target", "U60"),
    ("lag", int),
    ("cmi", float),
    ("weight", float),
    ("oriented", bool),
]
RIVER = ["ab", "bc", "cd", "de", "fg", "gc", "hd", "ij", "jk", "ke"]


def link(source, target, lag=1, cmi=0.1, weight=1, oriented=True):
    return source, target, lag, cmi, weight, oriented


def network(names, links):
    """Stand in for a fitted network. Its links are drawn in this order, if equal."""
    return SimpleNamespace(
        node_names_=np.array(list(names), dtype=object),
        links_=np.array([link(*row) for row in links], dtype=FIELDS),
    )


def random_network(n_nodes, n_links, seed, name="node {}"):
    rng, names = np.random.default_rng(seed), [name.format(n) for n in range(n_nodes)]
    pairs = {tuple(rng.choice(names, 2, replace=False)) for _ in range(n_links)}
    return network(names, [(*pair, 1, rng.random()) for pair in sorted(pairs)])


def artist(ax, label):
    (found,) = [child for child in ax.collections if child.get_label() == label]
    return found


def places(ax, names):
    return dict(zip(names, np.array(artist(ax, "nodes").get_offsets()), strict=True))


def shafts(ax):
    """Return the arrows in pixels."""
    ax.figure.draw_without_rendering()
    return [Path(ax.transData.transform(s)) for s in artist(ax, "links").get_segments()]


def hidden(ax):
    """Count the times that an arrow runs through a node, a name or another's label."""
    arrows, nodes = shafts(ax), artist(ax, "nodes")
    centres = ax.transData.transform(nodes.get_offsets())
    radius = nodes.get_transforms()[0, 0, 0] * ax.transData.get_matrix()[0, 0]
    count = sum(
        np.sum(np.linalg.norm(a.vertices[:, None] - centres, axis=2).min(0) < radius)
        for a in arrows
    )
    for text in ax.texts:
        box = text.get_window_extent()
        through = sum(arrow.intersects_bbox(box, filled=False) for arrow in arrows)
        count += through - text.get_text()[0].isdigit()
    return count


def assert_all_is_shown(ax, names):
    ax.figure.draw_without_rendering()
    assert {text.get_text() for text in ax.texts} >= set(names)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    corners = np.vstack([box.corners() for box in boxes])
    assert all(ax.bbox.padded(1).contains(*corner) for corner in corners)


def test_a_river_runs_down_the_page_with_a_straight_stem_and_no_crossing():
    names = "kdaihcfjebg"
    ax = plot_network(network(names, RIVER), layout="layered")
    at = places(ax, names)
    assert all(at[source][1] > at[target][1] for source, target in RIVER)
    assert not any(a.intersects_path(b, False) for a, b in combinations(shafts(ax), 2))
    assert at["c"][0] == pytest.approx(at["d"][0]) == at["e"][0]
    # A short tributary starts just above its mouth, not at the top.
    assert at["h"][1] == at["c"][1]
    assert not hidden(ax)


@pytest.mark.parametrize("weakest", ["ab", "bc", "ca"])
def test_only_the_weakest_link_of_a_cycle_points_up(weakest):
    pairs = ["ab", "bc", "ca"]
    links = [(*pair, 1, 0.1 if pair == weakest else 0.5) for pair in pairs]
    ax = plot_network(network("abc", links), layout="layered")
    at = places(ax, "abc")
    assert [a + b for a, b in pairs if at[a][1] < at[b][1]] == [weakest]
    tips = [head.vertices[0] for head in artist(ax, "arrowheads").get_paths()]
    assert np.linalg.norm(tips[0] - at[weakest[1]]) < 10
    assert not hidden(ax)


def test_a_link_without_a_direction_gives_way_to_weaker_arrows():
    links = ["ab", "bc", ("c", "a", 0, 0.9, 1, False)]
    at = places(plot_network(network("abc", links), layout="layered"), "abc")
    assert at["a"][1] > at["b"][1] > at["c"][1]


def test_long_arrows_pass_between_the_nodes():
    ax = plot_network(network("abcdef", combinations("abcdef", 2)), layout="layered")
    assert len(shafts(ax)) == 15 and not hidden(ax)


@pytest.mark.slow
@by_structure
@pytest.mark.parametrize("seed", range(3))
def test_arrows_keep_clear_of_nodes_and_names(layout, seed):
    drawn = random_network(16, 22, seed)
    ax = plot_network(drawn, layout=layout)
    assert not hidden(ax)
    assert_all_is_shown(ax, drawn.node_names_)


@pytest.mark.parametrize("step", [(1, 0), (0, 1), (1, 1)])
def test_arrows_bend_around_given_positions(step):
    positions = {name: np.multiply(step, n) for n, name in enumerate("abcde")}
    links = ["ab", "ac", "ea", ("b", "e", 1, 0.1, 1, False)]
    ax = plot_network(network("abcde", links), positions=positions)
    np.testing.assert_allclose(artist(ax, "nodes").get_offsets(), [*positions.values()])
    assert not hidden(ax)
    assert all(ax.bbox.contains(*xy) for arrow in shafts(ax) for xy in arrow.vertices)


def test_a_label_moves_off_a_crossing():
    positions = {"a": (0, 0), "b": (1, 1), "c": (0, 1), "d": (1, 0)}
    links = [("a", "b", 0, 0.1, 1, False), ("c", "d", 1, 0.1, 1, False)]
    ax = plot_network(network("abcd", links), positions=positions)
    assert len(ax.texts) == 6 and not hidden(ax)


@pytest.mark.parametrize("layout", ["ring", "spring", "layered"])
def test_opposite_signs_get_an_arrow_each(layout):
    links = [("a", "b", 1, 0.1), ("a", "b", 2, 0.2, -1), ("a", "b", 3, 0.3)]
    ax = plot_network(network("ab", [*links, ("b", "a", 4, 0.4)]), layout=layout)
    styles = artist(ax, "links").get_linestyles()
    assert [bool(dashes) for _, dashes in styles] == [True, False, False]
    assert [text.get_text() for text in ax.texts[2:]] == ["4", "1,3", "2"]
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["positive", "negative"]
    middles = [arrow.vertices[len(arrow) // 2] for arrow in shafts(ax)]
    assert all(np.linalg.norm(a - b) > 8 for a, b in combinations(middles, 2))


@by_structure
def test_components_lie_close_together_but_apart(layout):
    parts = ["abcdefghijk", "lmn", "op", "qr", "stu"]
    links = RIVER + [pair for part in parts[1:] for pair in pairwise(part)]
    names = "".join(parts) + "vw"
    at = places(plot_network(network(names, links), layout=layout), names)
    points = [np.array([at[name] for name in part]) for part in [*parts, "vw"]]
    boxes = [(xy.min(axis=0), xy.max(axis=0)) for xy in points]
    gaps = np.array([[max(*a[0] - b[1], *b[0] - a[1]) for a in boxes] for b in boxes])
    np.fill_diagonal(gaps, np.inf)
    assert gaps.min() > 30 and gaps.min(axis=0).max() < 70  # In points.


@by_structure
@pytest.mark.parametrize(
    ("n_nodes", "n_links"),
    [(1, 0), (9, 0), (2, 1), (8, 9), pytest.param(100, 130, marks=pytest.mark.slow)],
)
def test_every_long_name_is_shown(layout, n_nodes, n_links):
    drawn = random_network(n_nodes, n_links, 0, "sea surface temperature {}")
    assert_all_is_shown(plot_network(drawn, layout=layout), drawn.node_names_)


@pytest.mark.slow
@by_structure
def test_the_same_network_gives_the_same_picture(layout):
    first, second = BytesIO(), BytesIO()
    for file in (first, second):
        ax = plot_network(random_network(8, 12, 0), layout=layout)
        ax.figure.savefig(file, format="raw", dpi=40)
    assert first.getvalue() == second.getvalue()


@by_structure
def test_a_layout_fills_given_axes(layout):
    ax = Figure(figsize=(7, 3)).subplots()
    plot_network(network("abcdefghijk", RIVER), layout=layout, ax=ax)
    assert_all_is_shown(ax, "abcdefghijk")
    spans = np.ptp(artist(ax, "nodes").get_offsets(), axis=0)
    assert (spans > 0.5 * ax.viewLim.size).all()


@pytest.mark.slow
def test_the_danube_is_drawn_as_a_river(public_data):
    X = pd.read_csv(public_data / "danube_1960_1984" / "data.csv", nrows=0)
    truth = pd.read_csv(public_data / "danube_1960_1984" / "truth.csv").to_numpy()
    ax = plot_network(network(X, truth), layout="layered")
    assert not any(a.intersects_path(b, False) for a, b in combinations(shafts(ax), 2))
    assert not hidden(ax)
    at = places(ax, X)
    assert all(at[source][1] > at[target][1] for source, target in truth)
    assert np.ptp([at[f"Donau{gauge}"][0] for gauge in range(1, 11)]) < 10
