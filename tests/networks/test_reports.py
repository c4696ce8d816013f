import io
import pickle
import re
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import ar1, each_network, noise
from scipy.signal import lfilter

from ocse_sklearn import DiscreteCMI, NetworkCV, OCSENetwork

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


def test_a_notebook_shows_the_links():
    search = NetworkCV(NETWORK, {"theta": [0.999, 0.99999]}, cv=2).fit(FRAME)
    for network in (NETWORK, search):
        bundle = network._repr_mimebundle_()
        assert (
            "débit &lt;m³&gt;" in bundle["text/html"]
            and "<pre>3 links" in network._repr_html_()
        )
        assert network.summary() in bundle["text/plain"]
    assert "links among" not in OCSENetwork()._repr_html_()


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
