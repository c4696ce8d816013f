"""What to say of columns that have a fault: each text follows their names."""

from typing import Any

from ..._diagnosis import Symptom

# By cause, in the order of precedence.
MESSAGES = {
    "code": "repeat a value far below or above all others, like a code for missing "
    'data: {places}. Replace it by NaN and set nan_policy="omit".',
    "wild": "have a wild value, which hides their links: {places}. Correct it, use "
    'GaussianCMI(rank=True), or replace it by NaN and set nan_policy="omit".',
    "sparse": "are mostly missing, so their links can hardly be found, and as parents "
    "they leave few rows to find the others. Drop them.",
    "clock": "look like time or a row number. Drop them, move them to the index, or "
    "name them in covariates to allow for a trend. If they are counts, difference "
    "them.",
    "total": "run only one way, like running totals or a growing population, which "
    "links series that have nothing to do with each other. Difference them.",
    "symbols": "have too many symbols for their rows, which hides their links. Set "
    "n_bins to 3 or 4, or use GaussianCMI.",
    "determined": "are determined by the covariates and factors, which leaves no link "
    "to find for them. Drop them, or that covariate.",
    "levels": "differ in level between trials, which acts as a hidden driver. Add the "
    "trial's label to X as a categorical column, and name it in covariates.",
    "cycle": "share a cycle with a period of {periods} rows, which acts as a hidden "
    "driver. Add each row's place in the cycle, such as the month, as a categorical "
    "column (or its sine and cosine), and name it in covariates.",
    "evoked": "follow the same course in every trial, like an evoked response, which "
    "acts as a hidden driver. Add each row's time within its trial as a categorical "
    "column, and name it in covariates.",
    "shift": "shift in level ({places}), which acts as a hidden driver. Add a "
    "categorical column that tells the stretches apart, and name it in covariates.",
    "trend": "have a trend or a unit root, which links series that have nothing to do "
    "with each other. Difference them, or name time in covariates if the trend is "
    "straight.",
    "volatility": "grow calm and turbulent together, which this estimator takes for "
    "links. Divide each row by a running estimate of that volatility, or use "
    "GaussianCMI, which allows for it.",
    "oversampled": "are so smooth that their lags determine each other to rounding "
    "error, as in an oversampled or sharply filtered series, so tests on them cannot "
    "be trusted. Downsample, as with X[::10], or lower max_lag.",
    "collinear": "are duplicates or collinear{lagged}, so their links cannot be told "
    "apart, and may go to any of them or to none. Drop one of each group.",
    "nearly collinear": "are nearly collinear, like one reading in two units, so "
    "their links may go to any of them or to none. Drop one of each group, or join "
    "them in nodes.",
}

# A pattern is often too weak to be seen in some of the columns that it misleads.
_PATTERN = {"symptom": Symptom.PATTERN, "explains": Symptom.EXTRA_LINKS}
# How a cause bears on other warnings, as fields of its `Diagnosis`.
BEARINGS: dict[str, dict[str, Any]] = {
    "sparse": {"explains": Symptom.UNTESTED_PAIRS},
    "levels": _PATTERN,
    "cycle": _PATTERN,
    "evoked": _PATTERN,
    "shift": _PATTERN | {"symptom": Symptom.PATTERN | Symptom.CHANGE},
    "trend": {"explains": Symptom.EXTRA_LINKS},
    "volatility": _PATTERN,
    "centred": _PATTERN | {"explains": Symptom.EXTRA_LINKS | Symptom.MISFIT},
    "factors": {"explains": Symptom.EXTRA_LINKS | Symptom.MISFIT},
}
