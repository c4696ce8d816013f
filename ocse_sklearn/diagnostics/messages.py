"""What to say of each cause, and how it bears on other warnings."""

from typing import NamedTuple

from .findings import Symptom


class Message(NamedTuple):
    """A text whose fields `wording` fills, with the symptoms of its `Finding`."""

    text: str
    explains: Symptom = Symptom.NONE
    symptom: Symptom = Symptom.NONE


# A pattern is often too weak to be seen in some of the columns that it misleads.
_LINKS = Symptom.EXTRA_LINKS
_RESULT = _LINKS | Symptom.MISFIT
# Rows out of order leave patterns of their own, which go when that is mended.
_PATTERNS = _RESULT | Symptom.PATTERN

_TRANSPOSE = "If rows are nodes and columns time steps, X is transposed: pass X.T."
_SHORT = (
    "The series is short: {n_rows} rows have a full history, so only very strong links "
    "can be found. Pass more rows (a row is a time step)."
)
_OF_THE_WHOLE = {
    "short": Message(_SHORT, Symptom.UNTESTED_PAIRS),
    "short and wide": Message(f"{_SHORT} {_TRANSPOSE}", Symptom.UNTESTED_PAIRS),
    "few weighty rows": Message(
        "sample_weight is so uneven that the rows are worth about {n_rows}, and a few "
        "of them decide every link. Cap the largest weights.",
        _RESULT,
    ),
    "transposed": Message(
        "Neighbouring columns of X follow each other, and its rows do not. "
        + _TRANSPOSE,
        _RESULT | Symptom.TOO_WIDE,
    ),
    "axes": Message(
        "The axes of X must be (trials, time, channels), but by the way in which its "
        "values follow each other they are in another order. If {shape} are your "
        "trials, time steps and channels, pass np.transpose(X, {order}).",
        _RESULT | Symptom.TOO_WIDE,
    ),
    "padded": Message(
        "X seems to be padded with a constant: at the ends of its trials, every column "
        "stands still in {n_rows} rows, first {at}. That acts as a hidden driver. Cut "
        "them off and pass a list of trials, which may differ in length; or pad with "
        'NaN and set nan_policy="omit".',
        _RESULT,
    ),
    "overlap": Message(
        "The trials overlap: each repeats rows of the one before, like sliding "
        "windows. Those count as independent evidence, which makes false links. Pass "
        "the recording itself, or windows that share no row.",
        _RESULT,
    ),
    "replicates": Message(
        "Some trials are nearly identical, like replicates of one course: {trials}, "
        "counted from 0. They count as independent evidence, which makes false links. "
        "Average each group into one trial. If a group repeats a response to a "
        "stimulus instead, keep its trials, and name in covariates a categorical "
        "column with a label for each group at each time.",
        _RESULT,
    ),
}

_HIDDEN = "which acts as a hidden driver. {remedy}"
_OF_COLUMNS = {
    "constant": Message(
        "Columns {columns} are constant, so no link can be found for them. Drop them."
    ),
    "code": Message(
        "Columns {columns} repeat a value far below or above all others, like a code "
        'for missing data: {strays}. Replace it by NaN and set nan_policy="omit".'
    ),
    "wild": Message(
        "Columns {columns} have a wild value, which hides their links: {strays}. "
        "Correct it, use GaussianCMI(rank=True), or replace it by NaN and set "
        'nan_policy="omit".'
    ),
    "glitch": Message(
        "Columns {columns} have a wild value: {strays}. The chosen estimator limits "
        "its harm, but may have won for that reason alone. If it is an error, correct "
        'it, or replace it by NaN and set nan_policy="omit".'
    ),
    "sparse": Message(
        "Columns {columns} are mostly missing, so their links can hardly be found, and "
        "as parents they leave few rows to find the others. Drop them.",
        Symptom.UNTESTED_PAIRS,
    ),
    "clock": Message(
        "Columns {columns} look like time or a row number. Drop them, move them to the "
        "index, or name them in covariates. If they are counts, difference them."
    ),
    "angle": Message(
        "Columns {columns} wrap around like angles, and their jumps hide and reverse "
        "links. Replace each by its sine and its cosine, and join the two in one node, "
        "as with nodes={{'phase': ['sine', 'cosine']}}.",
        _RESULT,
    ),
    "total": Message(
        "Columns {columns} run only one way, like running totals or a growing "
        "population, which links series that have nothing to do with each other. "
        "Difference them, and no others, with Differencer(columns=...)."
    ),
    "symbols": Message(
        "Columns {columns} have too many symbols for their rows, which hides their "
        "links. Set n_bins to 3 or 4, or use GaussianCMI."
    ),
    "determined": Message(
        "Columns {columns} are determined by the covariates and factors, which leaves "
        "no link to find for them. Drop them, or that covariate."
    ),
    "levels": Message(
        f"Columns {{columns}} differ in level between trials, {_HIDDEN} If the trials "
        "are short and each subject has several, name the subject's label in "
        "covariates instead.",
        _LINKS,
    ),
    "subjects": Message(
        "Columns {columns} differ in level between runs of trials, which acts as a "
        "hidden driver. Add the subject's label to X as a categorical column, and name "
        'it in covariates. If the level only drifts, baseline="auto" allows for that.',
        _LINKS,
    ),
    "cycle": Message(
        f"Columns {{columns}} share a cycle with a period of {{period}}, {_HIDDEN}",
        _LINKS,
        Symptom.PATTERN,
    ),
    "evoked": Message(
        "Columns {columns} follow the same course in every trial, like an evoked "
        f"response, {_HIDDEN}",
        _LINKS,
        Symptom.PATTERN,
    ),
    "shift": Message(
        f"Columns {{columns}} shift in level near {{shifts}}, {_HIDDEN}",
        _LINKS,
        Symptom.PATTERN | Symptom.CHANGE,
    ),
    "trend": Message(
        "Columns {columns} have a trend, which links series that have nothing to do "
        "with each other. {remedy}",
        _LINKS,
    ),
    "cointegrated": Message(
        "Columns {columns} wander, but {tied} are tied to other columns, as in "
        "cointegrated series or a slow response to an input. Keep the levels: "
        "differencing would erase those links. Weak links between wandering columns "
        "may be false.",
        _LINKS,
    ),
    "unit root": Message(
        "Columns {columns} have a trend or a unit root, and no stationary combination "
        "with other columns was found. That links series that have nothing to do with "
        "each other. Difference them, and no others, with Differencer(columns=...). If "
        "that erases a clear link, keep the levels of its two ends.",
        _LINKS,
    ),
    "volatility": Message(
        "Columns {columns} grow calm and turbulent together, which this estimator "
        "takes for links. Divide each row by a running estimate of that volatility, or "
        "use GaussianCMI(weighted=True), which allows for it.",
        _LINKS,
        Symptom.PATTERN,
    ),
    "oversampled": Message(
        "Columns {columns} are so smooth that their lags determine each other to "
        "rounding error, as in an oversampled or sharply filtered series, so tests on "
        "them cannot be trusted. If you have filtered them, fit the unfiltered series: "
        "a filter can reverse links, and fewer rows do not undo that. The links in one "
        "band come from inspection.spectrum. If you have not, keep every few rows, as "
        "with X[::10], or lower max_lag."
    ),
    "collinear": Message(
        "Columns {columns} are duplicates or collinear{lagged}, so their links cannot "
        "be told apart, and may go to any of them or to none. Drop one of each group."
    ),
    "nearly collinear": Message(
        "Columns {columns} are nearly collinear with others, in value or in rank, and "
        "so all but determined: {partners}. A link of one may go to its partner, or to "
        "neither. If they are one quantity, drop one or join them in nodes; otherwise "
        "keep them, and read their links as those of the group."
    ),
    "centred": Message(
        "Columns {columns} are centred within stretches of about {stretch}, by "
        "subtraction, by a covariate or as subjects. On so few rows a mean carries the "
        "future into the past, and makes false reverse links. If the trials share one "
        "level, pass them uncentred to a single network; otherwise give the network "
        "min_cmi={floor:g} to drop links of that size, which true ones must then "
        "exceed.",
        _RESULT,
        Symptom.PATTERN,
    ),
}

_OF_CONDITIONS = {
    "cells": Message(
        "The covariates and factors split the rows into about {n_cells:.0f} cells, "
        "which leaves too few in each to find a link. Use fewer of them, or fewer "
        "bins, or GaussianCMI."
    ),
    "factors": Message(
        "{n_weak} of the n_factors components rest on only a few columns, so they "
        "stand for those and not for a hidden driver. That hides their links, and can "
        "reverse them. Lower n_factors.",
        _RESULT,
    ),
}

_SPLITTERS = (
    "In cross-validation, split with TimeSeriesSplit or GroupKFold; "
    "HalvingGridSearchCV also shuffles, if its resource is the rows."
)
_IF_IN_ORDER = "If the rows are right as they stand, use reset_index(drop=True)."
_BY_UNIT = "Sort the rows by unit and then by time, and pass each row's unit as trials."
_SKIPS = (
    "The index of X skips {n_steps:.0f} time steps in {n_places} place(s), first {at}. "
    "Lags reach across them, which makes false shortcuts."
)
_RESTORE = (
    "Restore them as rows of NaN within each trial, with asfreq() or reindex(), and "
    'set nan_policy="omit"; or pass each stretch as a trial.'
)
_OF_THE_INDEX = {
    "interleaved": Message(
        "The index of X repeats each time, first {at}, so several units seem to be "
        f"interleaved. {_BY_UNIT}",
        _PATTERNS,
    ),
    "backwards": Message(
        "The index of X runs out of order: time runs backwards, which reverses every "
        "link. Put the oldest row first, with X.iloc[::-1], or with sort_index() once "
        "the index holds dates and not text. If the index is an age or a depth, and "
        "the oldest row is first, use reset_index(drop=True).",
        _RESULT,
    ),
    "shuffled": Message(
        "The index of X runs out of order, first {at}, but rows are taken as "
        "consecutive time steps. Use sort_index() once the index holds dates and not "
        f"text. {_SPLITTERS}",
        _PATTERNS,
    ),
    "restarts": Message(
        "The index of X runs out of order, going back {n_places} time(s), first {at}. "
        f"If it holds several units or recordings: {_BY_UNIT} Otherwise sort the rows "
        "by time.",
        _PATTERNS,
    ),
    "repeated stamps": Message(
        "The index of X repeats {n_places} time stamp(s), first {at}, but rows are "
        "taken as consecutive time steps. Keep one row for each, as with "
        "X[~X.index.duplicated()].",
        _RESULT,
    ),
    "skips": Message(f"{_SKIPS} {_RESTORE}", _RESULT),
    "holidays": Message(
        "The index of X skips {n_steps:.0f} business days, first {at}, and each puts "
        'the cycles of the baseline out of step. Restore them with asfreq("B"), and '
        'set nan_policy="omit".',
        _RESULT,
    ),
    "skips off the grid": Message(
        f"{_SKIPS} The stamps lie on no exact grid, so keep the rows as they are. "
        "Number the stretches between gaps of more than {limit} in a new column, and "
        "name it in trials, beside any column that is named there.",
        _RESULT,
    ),
    "dropped rows": Message(f"{_SKIPS} {_RESTORE} {_IF_IN_ORDER}", _RESULT),
    "repeated labels": Message(
        "The index of X runs out of order or repeats its labels, as if it held several "
        f"units or recordings. {_BY_UNIT} {_IF_IN_ORDER}",
        _PATTERNS,
    ),
    "shuffled labels": Message(
        "The index of X runs out of order, first {at}, as if the rows were shuffled, "
        f"but they must be in the order of time. {_SPLITTERS} {_IF_IN_ORDER}",
        _PATTERNS,
    ),
}

# By cause, in the order of precedence.
MESSAGES = _OF_THE_WHOLE | _OF_COLUMNS | _OF_CONDITIONS | _OF_THE_INDEX
