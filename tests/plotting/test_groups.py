import numpy as np
import pytest
from helpers import STRICT, cohort, fit_strictly
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from ocse_sklearn import GroupNetwork, OCSENetwork, plotting

PATIENTS = np.arange(20) >= 10


@pytest.fixture(scope="module")
def group():
    X = cohort(changes={(3, 0): 0.3 * PATIENTS})
    return GroupNetwork(OCSENetwork(max_lag=2, **STRICT)).fit(X)


def texts(artists):
    return [artist.get_text() for artist in artists]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("labels", "options", "legend"),
    [
        (None, {}, ["subject", "mean"]),
        (np.where(PATIENTS, "ill", "healthy"), {}, ["healthy", "ill", "mean"]),
        (PATIENTS, {"pairs": np.arange(20) % 10}, ["False", "True", "mean"]),
        (30 + np.arange(20), {"correction": "fdr"}, ["trait 30", "trait 49"]),
    ],
)
def test_the_first_row_has_the_values_of_the_pair_that_differs(
    group, labels, options, legend
):
    ax = plotting.plot_groups(group, labels, max_links=3, **options)
    ax.figure.canvas.draw()
    assert texts(ax.get_yticklabels())[0] == "x3 -> x0 (lag 1)"
    assert texts(ax.get_legend().get_texts()) == legend
    values, heights = ax.collections[0].get_offsets().T
    assert len(values) == 3 * 20
    np.testing.assert_array_equal(values[heights < 0.5], group.values_[:, 0, 3])
    pvalue = group.heterogeneity_pvalues_[0, 3]
    if labels is not None:
        assert heights[0] < heights[-3]
        pvalue = group.compare(labels, **options)["pvalue"][0]
    assert texts(ax.child_axes[0].get_yticklabels())[0] == f"{pvalue:.2g}"


def test_lines_join_the_conditions_of_one_person(group):
    ax = plotting.plot_groups(group, PATIENTS, pairs=np.arange(20) % 10, max_links=1)
    lines = np.array([line.get_xdata() for line in ax.lines[1:11]])
    np.testing.assert_array_equal(lines.T.ravel(), group.values_[:, 0, 3])


@pytest.mark.slow
def test_the_plots_of_a_network_show_the_population(group):
    for plot in (plotting.plot_network, plotting.plot_unrolled):
        (arrows,) = (c for c in plot(group).collections if c.get_label() == "links")
        assert len(arrows.get_paths()) >= 3
    dots = plotting.plot_matrix(group).lines[0]
    assert len(dots.get_xdata()) == group.adjacency_.sum()


def test_the_group_may_lead_a_pipeline(group):
    model = make_pipeline(group, "passthrough", LogisticRegression())
    assert len(plotting.plot_groups(model, PATIENTS).get_yticklabels()) == 6


def test_mistakes(group):
    with pytest.raises(TypeError, match="GroupNetwork"):
        plotting.plot_groups(fit_strictly(cohort()))
    with pytest.raises(TypeError, match="only be given with labels"):
        plotting.plot_groups(group, correction="fdr")


def test_any_number_of_labels_stay_text(group):
    labels = ["$10-$20", r"$\x{$", "other", "other"] * 5
    ax = plotting.plot_groups(group, labels)
    ax.figure.canvas.draw()
    assert texts(ax.get_legend().get_texts()) == [*sorted({*labels}), "mean"]
