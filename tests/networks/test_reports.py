import io
import sys

import networkx as nx
import pandas as pd
import pytest
from helpers import each_network, noise

from ocse_sklearn import DiscreteCMI, OCSENetwork, StabilityNetwork, plotting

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


@pytest.mark.parametrize("plot", [plotting.plot_network, plotting.plot_matrix])
def test_fitted_networks_can_be_plotted(plot):
    from matplotlib.figure import Figure

    for network in (NETWORK, StabilityNetwork(NETWORK, n_resamples=3).fit(FRAME)):
        ax = plot(network, ax=Figure().subplots())
        ax.figure.savefig(io.BytesIO())
        assert set(FRAME) <= {
            text.get_text() for text in [*ax.texts, *ax.get_yticklabels()]
        }
