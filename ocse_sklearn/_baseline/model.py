"""A baseline that is fitted to a recording, and applied to any other."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from .._columns import standardize
from .._factor import Factor
from .._recording import Clock, Places, Recording, check_indicators_fit, join_names
from .._types import Booleans, Floats, Integers
from .placing import Calendar
from .terms import Term, common_basis, regress, trial_parts

_FEW_CONDITIONS = 4
_FAR_MORE = 1.3  # Times the standard deviation in training.


class Use(Enum):
    """How an estimator can allow for a term: as conditions, or by its subtraction."""

    CONDITIONS = auto()  # It needs the values as they are.
    EITHER = auto()  # To a linear one both are the same, and subtraction is faster.
    SUBTRACTION = auto()  # Each condition costs it dearly,
    ONLY_SUBTRACTION = auto()  # or would have to be a symbol.

    def subtracts(self, term: Term, size: int) -> bool:
        """Tell whether a term of so many coefficients is subtracted."""
        if self is Use.EITHER:  # A step is another function at each lag.
            return term.is_shared and term.kind != "steps"
        if self is Use.SUBTRACTION:
            return term.is_shared or size > _FEW_CONDITIONS
        return self is Use.ONLY_SUBTRACTION


class Baseline(NamedTuple):
    """The terms that are subtracted from the nodes, and those that are conditions."""

    subtracted: list[Term]
    conditions: list[Term]
    columns: Integers  # Those of X that are adjusted, with a row each in:
    slopes: Floats
    course: Floats
    # The mean and the deviation of each column, and the deviation of what is left.
    moments: Floats
    trials: Integers  # The first row of each in training, and then the end.
    n_times: int  # The length of the longest.
    calendar: Calendar

    @classmethod
    def fit(
        cls,
        recording: Recording,
        terms: Sequence[Term],
        use: Use,
        covariates: Floats,
        heeded: Booleans,
    ) -> "Baseline":
        """Regress the nodes on all terms, beside `covariates` in standardised rows.

        Only the `heeded` rows count.
        """
        places = recording.places
        subtracted = [t for t in terms if use.subtracts(t, t.size(places))]
        conditions = [t for t in terms if t not in subtracted]
        for term in conditions:
            size = term.size(places)
            cause = f"baseline has {term.name!r}, with {size:,} coefficients"
            remedy = "Leave it out, or use GaussianCMI() without covariates."
            check_indicators_fit(cause, remedy, size, len(places.rows), size)
        columns = np.array(sorted({c for t in subtracted for c in t.only_for}), np.intp)
        # What a parent passes on must go from its children too, or it would link them.
        if any(t.is_shared or t.n_shown > len(t.columns) for t in subtracted):
            columns = np.flatnonzero(recording.measured)
        series = np.asfortranarray(recording.values[:, columns])
        series[~heeded] = np.nan
        means, scales = standardize(series)
        given = np.vstack([common_basis(conditions, places)[1:], covariates])
        fitted = regress(series.T, subtracted, places, given)
        width = fitted.slopes.shape[1] - len(given)
        left = fitted.remainder + fitted.slopes[:, width:] @ given
        slopes = fitted.slopes[:, :width] * scales[:, None]
        slopes[:, 0] += means
        left_scales = standardize(np.asfortranarray(left.T))[1] * scales
        starts = np.flatnonzero(np.diff(places.trials, prepend=-1))
        return cls(
            subtracted,
            conditions,
            columns,
            slopes,
            fitted.course * scales[:, None],
            np.array([means, scales, left_scales]),
            np.append(places.rows[starts], places.rows[-1] + 1),
            int(places.time.max()) + 1,
            Calendar.of(recording),
        )

    @classmethod
    def restored(cls, state: dict[str, Any] | None) -> "Baseline | None":
        """Undo `stored`, if there was anything to store."""
        if state is None:
            return None
        terms = {k: [Term(*t) for t in state[k]] for k in ("subtracted", "conditions")}
        state = state | terms | {"calendar": Calendar(*state["calendar"])}
        return cls(**state)

    def stored(self) -> dict[str, Any]:
        """Return it as plain data."""
        terms = {
            k: [*map(tuple, getattr(self, k))] for k in ("subtracted", "conditions")
        }
        return self._asdict() | terms | {"calendar": tuple(self.calendar)}

    @property
    def terms(self) -> list[Term]:
        """All terms."""
        return self.subtracted + self.conditions

    def offsets(self, values: Floats, places: Places) -> Floats:
        """Return what is subtracted. A trial's own terms are fitted to these values."""
        common = self.slopes @ common_basis(self.subtracted, places)
        common += self.course.take(places.time, 1, mode="clip")  # Its ends hold.
        own = trial_parts(values[:, self.columns].T - common, self.subtracted, places)
        offsets = np.zeros(values.shape)
        offsets[:, self.columns] = (common + own).T
        return offsets

    def whitened(self, places: Places) -> Floats:
        """Return what was subtracted as functions that were orthonormal in training.

        There is a row for each place. Its length tells how unsure the offsets are.
        """
        rows = self.calendar.rows
        trials = self.trials.searchsorted(rows, "right") - 1
        training = Places(rows, rows - self.trials[trials], trials)
        seen, new = (common_basis(self.subtracted, p)[1:].T for p in (training, places))
        means, scales = standardize(seen := np.array(seen, order="F"))
        return (new - means) / scales @ Factor.of(seen.T @ seen / len(seen)).whitener.T

    def log_gain(self, left: Floats, offsets: Floats, columns: list[int]) -> Floats:
        """Return by row how much likelier some columns are for what was subtracted."""
        adjusted = np.isin(columns, self.columns)
        mean, scale, left_scale = self.moments[
            :, self.columns.searchsorted(np.compress(adjusted, columns))
        ]
        raw, left = (left + offsets)[:, adjusted], left[:, adjusted]
        squares = np.square((raw - mean) / scale) - np.square(left / left_scale)
        return (squares / 2 + np.log(scale / left_scale)).sum(axis=1)

    def bases(self, places: Places) -> Iterator[tuple[Term, Floats]]:
        """Yield each of the `conditions` with its functions, a row each."""
        for term in self.conditions:
            basis = term.basis(places)
            if term.kind == "course":
                basis = _indicators(places.time.clip(0, self.n_times - 1), self.n_times)
            elif term.by_trial:
                members = _indicators(self._trials_of(places), len(self.trials) - 1)
                basis = np.vstack([members, *(members * row for row in basis)])
            yield term, basis

    def lacks_trials(self, places: Places) -> bool:
        """Tell whether some of these trials are new, and so count as the average."""
        has_own = any(term.by_trial for term in self.conditions)
        trials = self._trials_of(places)
        return has_own and not 0 <= trials.min() <= trials.max() < len(self.trials) - 1

    def misfits(self, left: Floats, offsets: Floats) -> bool:
        """Tell whether most columns vary more for what was subtracted, and far more."""
        left, offsets = left[:, self.columns], offsets[:, self.columns]
        after, before = (
            standardize(np.asfortranarray(v))[1] for v in (left, left + offsets)
        )
        return bool(
            np.mean(after > np.maximum(before, _FAR_MORE * self.moments[2])) > 0.5
        )

    def is_guessed(self, places: Places) -> bool:
        """Tell whether the last row lies beyond what a bent trend or a course tells."""
        return any(
            places.time[-1] >= self.n_times
            if term.kind == "course"
            else (places.time if term.in_trial else places.rows)[-1]
            > term.period * (1 + 1 / len(term.numbers))
            for term in self.terms
            if term.kind == "course" or (term.kind == "trend" and len(term.numbers) > 2)
        )

    def _trials_of(self, places: Places) -> Integers:
        """Return the training trial in which each row's own trial starts."""
        firsts = places.rows[places.trials.searchsorted(places.trials)]
        return self.trials.searchsorted(firsts, "right") - 1


def _indicators(labels: Integers, n_labels: int) -> Floats:
    """Mark each label in a row. One that training never saw counts as the average."""
    marks: Booleans = labels == np.arange(n_labels)[:, None]
    return np.where(marks.any(axis=0), marks, 1 / n_labels)


def in_words(term: Term, clock: Clock) -> str:
    """Describe a term, in dates and hours where there are any."""
    more = len(term.numbers) - 1
    own = " of each trial's own" * term.by_trial
    own += " of changing size" * bool(term.grows_over)
    return {
        "trend": lambda: f"a {'bent' if more else 'straight'} trend{own}",
        "steps": lambda: (
            "a shift in level near " + join_names([*map(clock.name, term.numbers)], 20)
        ),
        "cycle": lambda: (
            f"a cycle{own} with a period of {clock.span(term.period)}"
            + f" and {more} harmonic{'s' * (more > 1)}" * (more > 0)
        ),
        "trial": lambda: "a level that differs between trials",
        "course": lambda: "the same course in every trial",
    }[term.kind]()
