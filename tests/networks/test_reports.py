import io
import pickle
import re
import sys
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import ar1, each_network, noise
from scipy.signal import lfilter
from sklearn import config_context

from ocse_sklearn import (
    DiscreteCMI,
    GroupNetwork,
    NetworkCV,
    OCSENetwork,
    StabilityNetwork,
    StructuralNetwork,
)

FRAME = pd.DataFrame(noise(2000, 4), columns=["débit <m³>", "alone", "rain $", "sun"])
FRAME.iloc[:, 0] += (
    0.5 * FRAME["rain $"].shift(1)
    + FRAME["rain $"].shift(2)
    - 2 * FRAME["sun"].shift(1)
).fillna(0)
SETTINGS = {"max_lag": 2, "test": "analytic", "theta": 0.99999}
NETWORK = OCSENetwork(**SETTINGS).fit(FRAME)


def test_summary_lists_the_strongest_first():
    title, header, *rows = NETWORK.summary().splitlines()
    assert title == "3 links among 4 nodes"
    assert header.split() == ["source", "target", "lag", "sign", "nats", "p-value"]
    assert [" ".join(row.split()[:-2]) for row in rows] == [
        "sun -> débit <m³> 1 -",
        "rain $ -> débit <m³> 2 +",
        "rain $ -> débit <m³> 1 +",
    ]
    assert float(rows[0].split()[-2]) == pytest.approx(
        NETWORK.links_["cmi"].max(), abs=1e-4
    )
    assert NETWORK.summary(1).endswith("and 2 weaker; see links_")
    assert (
        OCSENetwork(**SETTINGS).fit(noise(100, 1)).summary() == "0 links among 1 node"
    )


@each_network
@pytest.mark.parametrize("correction", [None, "max"])
@pytest.mark.parametrize("joint_lags", [False, "auto"])
def test_an_empty_network_names_the_strongest_pair_that_failed(
    Network, correction, joint_lags
):
    X = noise(500, 4)
    X[2:, 3] += 0.2 * X[:-2, 1]
    settings = SETTINGS | {"correction": correction, "joint_lags": joint_lags}
    network = Network(**settings | {"theta": 1 - 1e-9}, diagnose=False).fit(X)
    shown = re.search(
        r"No link .* x1 -> x3, with a p-value of (\S+)", network.summary()
    )
    passed = Network(**settings | {"theta": 0.9}, diagnose=False).fit(X)
    assert network.level_ < float(shown[1]) <= passed.level_
    assert "No link" not in passed.summary()
    if not joint_lags and Network is not OCSENetwork:  # Their tests ignore theta.
        assert float(shown[1]) == pytest.approx(passed.pvalues_[1, 3, 1], rel=0.06)


def test_explain_follows_the_search():
    actions = [line.split()[0] for line in NETWORK.explain(0).splitlines()[2:]]
    assert actions == ["added"] * 3 + ["rejected"] * 2 + ["kept"] * 3
    with pytest.raises(ValueError, match="'sun' were not sought"):
        OCSENetwork(targets=[0]).fit(FRAME).explain("sun")


@each_network
@pytest.mark.parametrize("cmi", [None, DiscreteCMI(2)])
def test_graph_survives_graphml(Network, cmi):
    network, stored = Network(cmi, **SETTINGS).fit(FRAME), io.BytesIO()
    nx.write_graphml(network.to_networkx(), stored)
    graph = nx.parse_graphml(stored.getvalue())
    assert list(graph) == list(FRAME)
    edges = {
        (s, t, d["lag"], d["cmi"], d["pvalue"]) for s, t, d in graph.edges(data=True)
    }
    assert edges == {link[:5] for link in network.links_.tolist()}
    assert graph.has_edge("sun", "débit <m³>") and not graph.has_edge(
        "débit <m³>", "sun"
    )


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ImportError, match=r'pip install "ocse_sklearn\[plot\]"'):
        NETWORK.to_networkx()


def test_self_links_are_summed_up_after_the_rest():
    X = ar1(1000, 25, 0.9)
    X[:, 1] += lfilter([0, 0.2], [1, -0.9], X[:, 0])
    network = OCSENetwork(test="analytic", theta=0.999999, targets=range(2, 25))
    assert network.fit(X).summary().splitlines()[0] == "0 links among 25 nodes"
    network.set_params(targets=None, robust=False)
    _, _, first, *_, last = network.fit(X).summary().splitlines()
    assert first.startswith("x0      ->  x1") and last.startswith(
        "Self-links: 25 nodes"
    )


def test_a_pvalue_is_printed_no_finer_than_it_is_known():
    assert "<= 0.0099" in OCSENetwork(random_state=0, robust=False).fit(FRAME).summary()
    assert NETWORK.links_["pvalue"].min() == 0
    assert "<1e-300" in NETWORK.summary() and "<1e-300" in NETWORK.explain(0)


def lines_of(html):
    """Return the words of each paragraph and table row."""
    parts = [p for p in ElementTree.fromstring(html).iter() if p.tag in ("p", "tr")]
    return [" ".join(part.itertext()).split() for part in parts]


@pytest.mark.parametrize(
    "fit",
    [
        lambda: NETWORK,
        lambda: NetworkCV(NETWORK, {"theta": [0.999, 0.99999]}, cv=2).fit(FRAME),
        lambda: StabilityNetwork(NETWORK, n_resamples=3, random_state=0).fit(FRAME),
        lambda: GroupNetwork(NETWORK).fit(
            [FRAME[n : n + 200] for n in range(0, 2000, 200)]
        ),
        lambda: StructuralNetwork(**SETTINGS).fit(FRAME),
    ],
    ids=["plain", "cv", "stability", "group", "structural"],
)
def test_a_notebook_shows_a_table_of_links_above_the_parameters(fit):
    network = fit()
    summary, bundle = network.summary(), network._repr_mimebundle_()
    table = summary._repr_html_()
    assert "<table>" in table and "débit &lt;m³&gt;" in table
    assert lines_of(table) == [line.split() for line in summary.splitlines()]
    for html in (bundle["text/html"], network._repr_html_()):
        assert html.startswith(table) and "sk-top-container" in html
    assert summary in bundle["text/plain"]


def test_a_notebook_shows_no_table_without_links_or_diagrams():
    assert "links among" not in OCSENetwork()._repr_html_()
    empty = OCSENetwork(**SETTINGS).fit(noise(100, 1)).summary()
    assert lines_of(empty._repr_html_()) == [empty.split()]
    with config_context(display="text"):
        assert list(NETWORK._repr_mimebundle_()) == ["text/plain"]


def test_reports_are_strings_that_keep_their_table_when_pickled():
    for report in (NETWORK.summary(1), NETWORK.explain(0)):
        copy = pickle.loads(pickle.dumps(report))
        assert isinstance(copy, str) and repr(copy) == report
        assert lines_of(copy._repr_html_()) == [s.split() for s in report.splitlines()]


def test_a_notebook_shows_a_subclass_its_own_summary():
    class Terse(OCSENetwork):
        def summary(self, max_links=20):
            return "a < b"

    assert "a &lt; b" in Terse(**SETTINGS).fit(FRAME)._repr_html_()


def test_ranking_lists_every_pair_by_name():
    network = OCSENetwork(forbidden=[("alone", "sun")], **SETTINGS).fit(FRAME)
    ranking = network.ranking()
    assert len(ranking) == 12 and len(network.ranking(self_links=True)) == 16
    assert ranking[["source", "target", "lag", "linked"]][:2].tolist() == [
        ("sun", "débit <m³>", 1, True),
        ("rain $", "débit <m³>", 2, True),
    ]
    assert ranking["linked"].sum() == 2 and (np.diff(ranking["cmi"][:-1]) <= 0).all()
    assert ranking[["source", "target"]][-1].tolist() == ("alone", "sun")
    assert np.isnan(ranking["cmi"][-1])


def test_every_exported_edge_has_its_own_identifier():
    edges = re.findall(
        r'<edge [^>]*id="(\w+)"', "".join(nx.generate_graphml(NETWORK.to_networkx()))
    )
    assert len(edges) == len(set(edges)) == 3


def test_edges_can_be_taken_by_position_and_written_in_any_format():
    graph = pickle.loads(pickle.dumps(NETWORK.to_networkx()))
    for write in (nx.generate_gexf, nx.generate_gml):
        assert list(write(graph))
    source, target, data = list(graph.edges(data=True))[-1]
    last = graph.number_of_edges(source, target) - 1
    assert graph[source][target][last] is graph.edges[source, target, last] is data
    assert graph.has_edge(source, target, 0)
    assert not graph.has_edge(source, target, last + 1)
    graph.remove_edge(source, target, 0)
    assert graph.number_of_edges() == 2


def test_reports_can_be_printed_on_a_windows_code_page():
    network = OCSENetwork(random_state=0, robust=False).fit(FRAME.to_numpy())
    assert "0.0099" in network.summary() and network.summary().isascii()
    assert network.explain(0).isascii()
