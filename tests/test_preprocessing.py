import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import between_nodes, noise, pair, with_gaps
from sklearn import config_context
from sklearn.model_selection import GroupKFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from ocse_sklearn import DiscreteCMI, GroupNetwork, NetworkWarning, OCSENetwork
from ocse_sklearn.preprocessing import Differencer

pytestmark = pytest.mark.filterwarnings("error")
TRIALS = np.repeat([7, 3, 5], [10, 2, 8])


@pytest.mark.parametrize("lag", [1, 3])
def test_equals_pandas_within_trials(lag):
    warnings.filterwarnings("ignore", "lag=3 leaves")
    frame = pd.DataFrame(
        with_gaps(noise(20, 2), 0.1), index=np.arange(20) + 100
    ).add_prefix("s")
    expected, before = frame.groupby(TRIALS).diff(lag), frame.copy()
    pd.testing.assert_frame_equal(
        Differencer(lag, fill="nan").fit_transform(frame, trials=TRIALS), expected
    )
    filled = Differencer(lag).fit_transform(frame, trials=TRIALS)
    first = frame.groupby(TRIALS).cumcount() < lag
    pd.testing.assert_frame_equal(filled[~first], expected[~first])
    assert filled[first].notna().all(axis=None)
    last = frame.groupby(TRIALS).cumcount() == lag - 1
    assert (filled[last] == expected.quantile(0.5, interpolation="lower")).all(
        axis=None
    )
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
def test_other_columns_pass_through(Frame):
    frame = Frame(
        {
            "a": [1, 3, 6],
            "site": list("xyx"),
            "b": [1.0, 2.0, 4.0],
            "on": [True, False, True],
        }
    )
    changes = Differencer().fit_transform(frame)
    assert isinstance(changes, Frame)
    assert [list(changes[name]) for name in frame.columns] == [
        [2, 2, 3],
        list("xyx"),
        [1, 1, 2],
        [True, False, True],
    ]
    assert list(Differencer(columns=["a"]).fit_transform(frame)["b"]) == [1, 2, 4]
    with pytest.raises(ValueError, match="'site'"):
        Differencer(columns=["site"]).fit(frame)


def test_running_totals_give_the_right_network_with_defaults():
    totals = pd.DataFrame((pair(600) + 10).cumsum(axis=0), columns=["u", "v"])
    pipeline = make_pipeline(Differencer(), OCSENetwork(random_state=0))
    assert between_nodes(pipeline.fit(totals)[-1]) == {("u", "v")}
    assert cross_val_score(pipeline, totals, cv=TimeSeriesSplit(3)).min() > 0.1


def test_short_trials_under_cross_validation():
    totals = (pair(200, 8) + 10).cumsum(axis=1).reshape(-1, 2)
    trials = np.repeat(np.arange(200), 8)
    pipeline = make_pipeline(Differencer(), OCSENetwork(random_state=0))
    with config_context(enable_metadata_routing=True):
        assert between_nodes(pipeline.fit(totals, trials=trials)[-1]) == {("x0", "x1")}
        routed = {"trials": trials, "groups": trials}
        assert (
            cross_val_score(pipeline, totals, cv=GroupKFold(3), params=routed).min()
            > 0.1
        )
    with pytest.warns(NetworkWarning, match="fit had trials"):
        pipeline[0].transform(totals)


@pytest.mark.parametrize(
    "settings", [{"lag": 0}, {"lag": 20}, {"fill": 0}, {"columns": ["snow"]}]
)
def test_bad_settings(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Differencer(**settings).fit(noise(20, 2))


def test_made_up_rows_do_not_link_the_columns():
    symbols = np.random.default_rng(0).integers(3, size=(2400, 4))
    trials, network = (
        np.arange(2400) // 48,
        OCSENetwork(DiscreteCMI(), test="analytic", theta=0.9999),
    )
    with pytest.warns(NetworkWarning, match="15% of the rows to be made up"):
        changes = Differencer(7).fit_transform(symbols, trials=trials)
    assert not between_nodes(
        network.set_params(robust=True).fit(changes, trials=trials)
    )


def test_a_subclass_may_pass_scikit_learns_class_keyword():
    class Own(Differencer, auto_wrap_output_keys=None):
        pass

    assert Own(fill="nan").fit_transform([[1], [3], [6]])[1:].tolist() == [[2], [3]]


@pytest.mark.parametrize("lags", [(1, 1), (4, 1), (1, 4)])
def test_a_second_one_takes_no_change_from_made_up_rows(lags):
    levels = (5 + noise(300, 2)).cumsum(axis=0).cumsum(axis=0)
    found = make_pipeline(*map(Differencer, lags)).fit_transform(levels)
    expected = pd.DataFrame(levels).diff(lags[0]).diff(lags[1]).to_numpy()[sum(lags) :]
    np.testing.assert_allclose(found[sum(lags) :], expected)
    assert (expected.min(axis=0) <= found).all()
    assert (found <= expected.max(axis=0)).all()


def test_no_difference_reaches_across_subjects():
    frame = pd.DataFrame(noise(40, 2)).add_prefix("s")
    subjects, trials = np.arange(40) // 20, np.arange(40) // 15
    expected = frame.groupby([subjects, trials]).diff()
    step = Differencer(fill="nan")
    found = step.fit_transform(frame, trials=trials, subjects=subjects)
    pd.testing.assert_frame_equal(found, expected)
    found = step.fit_transform(frame.assign(who=subjects), None, trials, "who")
    pd.testing.assert_frame_equal(found, expected.assign(who=subjects))


def test_subjects_are_routed_to_a_differencer_before_a_group():
    subjects = np.arange(900) // 150
    levels = pair(900).cumsum(axis=0) + 1000 * subjects[:, None]
    group = GroupNetwork(OCSENetwork(test="analytic"))
    with config_context(enable_metadata_routing=True):
        make_pipeline(Differencer(), group).fit(levels, subjects=subjects)
    changes = [Differencer().fit_transform(own) for own in np.split(levels, 6)]
    apart = GroupNetwork(OCSENetwork(test="analytic")).fit(changes)
    np.testing.assert_allclose(group.values_, apart.values_, atol=0.02)
