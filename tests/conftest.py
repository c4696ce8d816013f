import os
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from ocse_sklearn.cmi.neighbors import estimator as neighbors

plt.switch_backend("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    """An open figure would reach whichever test its worker runs next."""
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which are not part of the project."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("OCSE_DATA", beside))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; point OCSE_DATA at them")
    return folder


@pytest.fixture(params=["numba", "scipy"])
def either_search(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(neighbors, "_compiled", lambda: None)
    else:
        pytest.importorskip("numba")
