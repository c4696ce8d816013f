"""From a recording and checked settings to the fitted attributes. Start at `fit`."""

from .fit import ALL_LAGS, Fit, describe
from .haze import Pairs
from .lag_order import (
    LADDER,
    longest_order,
    markov_order,
    resolved,
    sparse_settings,
)
from .noise import dependence, shape_influences, shapes, standardized
from .prepare import (
    make_design,
    make_evaluator,
    make_job,
    symbol_columns,
    with_chosen_terms,
)
from .residuals import (
    LEAST_SHARE,
    LEVEL,
    SUSPECT,
    Leads,
    Residuals,
    curves,
    noise_pvalues,
    other_lags,
    products,
    spread_targets,
    stretch,
    unit_length,
    whole_sources,
)
from .scoring import (
    fit_scorer,
    fit_scorers,
    forecast,
    gain_on_whole_rows,
    mean_gain,
    network_score,
    require_history,
)
from .settings import DEFAULT_THETA, Settings
