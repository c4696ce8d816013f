"""Gaussian questions in general: sources and targets of any width, and gaps."""

import numpy as np

from ..._factor import Factor
from ..._types import Booleans, Floats, Integers
from .._evaluator import TargetEvaluator
from .._questions import Estimates, Given, Questions
from ._covariance import Wilks, block_information, covariance
from ._moments import Moments
from .model import CopulaModel, LinearModel


class BlockTarget(TargetEvaluator):
    """Reduces each question to a small covariance matrix, and evaluates stacks."""

    shared: Moments

    def __init__(self, shared: Moments, target: int, cross: Floats | None) -> None:
        super().__init__(shared, target)
        self._cross = cross  # (n_target_columns, n_source_columns); None with gaps
        self._last_factor: tuple[list[int], Factor] | None = None

    def measure(self, questions: Questions) -> Estimates:
        """Estimate every question; one with too few rows gets 0."""
        return self.wilks(questions).estimates()

    def analytic(self, questions: Questions) -> tuple[Estimates, Floats]:
        """Estimate every question, with its exact p-value."""
        wilks = self.wilks(questions)
        return wilks.estimates(), wilks.pvalues()

    def wilks(self, questions: Questions) -> Wilks:
        """Estimate every question, with the degrees of freedom of its null."""
        answers = np.full((4, len(questions.sources)), np.nan)
        if not questions.nested:
            self._leave_each_out(questions, answers)
        open_positions = np.flatnonzero(np.isnan(answers[0]))
        add = self._add_with_gaps if self._cross is None else self._add
        for group, conditions in questions.by_conditions(open_positions):
            widths = self._widths(questions, group)
            for width in np.unique(widths):
                positions = group[widths == width]
                answers[:, positions] = add(questions.sources[positions], conditions)
        return Wilks(*answers)

    def fit_model(self, parents: Given) -> LinearModel | CopulaModel:
        """Solve the regression on `parents` from the covariances."""
        shared, columns = self.shared, self.shared.columns(parents)
        means, scales = np.hstack(
            [
                shared.source_moments[:, columns],
                shared.target_moments[:, self.target_columns],
            ]
        )
        if shared.has_gaps:
            joint = self._joint(parents)
            means = means + scales * joint.mean(axis=0)
            xx = covariance(joint[:, : len(columns)])
        else:
            xx = shared.gram[np.ix_(columns, columns)]
        factor, xy, yy, _ = self._regression(parents)
        linear = LinearModel._from_moments(factor, xx, xy, yy, means, scales)
        if shared.knots is None:
            return linear
        x_knots = [shared.knots[0][column] for column in columns]
        y_knots = [shared.knots[1][column] for column in self.target_columns]
        return CopulaModel(linear, x_knots, y_knots)

    def noise(self, given: Given) -> tuple[Floats, Booleans | slice]:
        """Return the target's residual given these blocks, and its rows."""
        if self._cross is None:
            return super().noise(given)
        factor, xy, *_ = self._regression(given)
        slopes, rows = factor.whitener.T @ (factor.whitener @ xy), slice(None)
        sources = self.shared.table.sources
        if len(slopes) < sources.shape[1]:
            return self.target(rows) - self.take(given, rows) @ slopes, rows
        # Given every column, as in conditional Granger, a copy would cost the most.
        slopes = slopes[np.argsort(self.shared.columns(given))]
        return self.target(rows) - sources @ slopes, rows

    def _joint(self, blocks: Given) -> Floats:
        """Return the complete rows of these blocks and the target, side by side."""
        rows = self.rows(blocks)
        return np.hstack([self.take(blocks, rows), self.target(rows)])

    def _regression(self, blocks: Given) -> tuple[Factor, Floats, Floats, int]:
        """Return the blocks' factor, cov(blocks, y), cov(y) and the rows' count."""
        columns = self.shared.columns(blocks)
        if self._cross is not None:
            xy, n_samples = self._cross[:, columns].T, self.shared.n_samples
            return self._factor(columns), xy, self._target_covariance(), n_samples
        joint, n_x = self._joint(blocks), len(columns)
        moments = covariance(joint)
        factor = Factor.of(moments[:n_x, :n_x])
        return factor, moments[:n_x, n_x:], moments[n_x:, n_x:], len(joint)

    def _factor(self, columns: list[int]) -> Factor:
        size = len(columns)
        if self._last_factor is not None:
            known, factor = self._last_factor
            if known == columns:
                return factor
            # A triangular factor holds those of all its leading columns.
            if known[:size] == columns and not factor.pivoted:
                return Factor(factor.whitener[:size, :size], factor.redundant[:size])
        self._last_factor = (columns, self.shared.factor(columns))
        return self._last_factor[1]

    def _target_covariance(self) -> Floats:
        y = self.shared.table.targets[:, self.target_columns[0] :]
        y = y[:, : len(self.target_columns)]
        return y.T @ y / len(y)

    def _leave_each_out(self, questions: Questions, answers: Floats) -> None:
        """Answer for the sources within `given`, all from one factorisation."""
        given = questions.given
        members = np.flatnonzero(np.isin(questions.sources, given))
        if len(members) == 0:
            return
        factor, xy, yy, n_samples = self._regression(given)
        explained = factor.whitener @ xy
        noise = yy - explained.T @ explained
        starts = np.zeros(len(self.shared.widths), dtype=int)
        starts[list(given)] = np.cumsum([0, *self.shared.widths[list(given[:-1])]])
        widths = self._widths(questions, members)
        for width in np.unique(widths):
            positions = members[widths == width]
            columns = starts[questions.sources[positions], None] + np.arange(width)
            redundant = factor.redundant[columns]
            # The others determine a wholly redundant column, so it adds nothing.
            if width == 1:
                answers[:, positions[redundant[:, 0]]] = 0.0
            # Partly redundant blocks stay open, for the caller's slower route.
            free = ~redundant.any(axis=1)
            # What a block alone spans. An inverse would lose digits that QR keeps.
            own = np.linalg.qr(factor.whitener.T[columns[free]].swapaxes(1, 2))[0]
            partial_xy = own.swapaxes(1, 2) @ explained
            partial_yy = noise + partial_xy.swapaxes(1, 2) @ partial_xy
            xx = np.broadcast_to(np.eye(width), (len(own), width, width))
            dof = n_samples - 1 - len(explained) + width
            answers[:, positions[free]] = _evaluate(xx, partial_xy, partial_yy, dof)

    def _add(self, sources: Integers, conditions: Given) -> Wilks:
        """Answer for sources of one width that are outside the conditions."""
        assert self._cross is not None
        gram, z = self.shared.gram, np.array(self.shared.columns(conditions), dtype=int)
        x = np.array(self.shared.columns(sources)).reshape(len(sources), -1)
        factor, zy, yy, n_samples = self._regression(conditions)
        x_part = gram[x[:, :, None], z] @ factor.whitener.T
        xx, xy = gram[x[:, :, None], x[:, None, :]], self._cross.T[x]
        return _given_basis(xx, xy, yy, x_part, factor.whitener @ zy, n_samples)

    def _add_with_gaps(self, sources: Integers, conditions: Given) -> Wilks:
        rows = self.rows(conditions)
        z, y = self.take(conditions, rows), self.target(rows)
        width = self.shared.widths[sources[0]]
        joint = np.asfortranarray(np.hstack([z, np.empty((len(z), width)), y]))
        x = joint[:, z.shape[1] : z.shape[1] + width]
        stack, counts = [], []
        for source in sources:
            x[:] = self.take([source], rows)
            observed = ~np.isnan(x.sum(axis=1))
            stack.append(covariance(joint.T.compress(observed, axis=1).T))
            counts.append(observed.sum())
        return block_information(
            np.array(stack), z.shape[1], width, np.array(counts) - 1
        )

    def _reordered(
        self, xs: list[Floats], orders: Integers, y: Floats, z: Floats
    ) -> Floats:
        n_samples, n_z = z.shape
        fixed = np.hstack([z, y])
        fixed -= fixed.mean(axis=0)
        moments = covariance(fixed)
        whitener = Factor.of(moments[:n_z, :n_z]).whitener
        y_part, yy = whitener @ moments[:n_z, n_z:], moments[n_z:, n_z:]
        values = np.empty((len(orders), len(xs)))
        for index, x in enumerate(xs):
            products = np.stack([column[orders] @ fixed for column in x.T], axis=1)
            products /= n_samples
            x_part, xy = products[..., :n_z] @ whitener.T, products[..., n_z:]
            wilks = _given_basis(covariance(x), xy, yy, x_part, y_part, n_samples)
            values[:, index] = wilks.values
        return values

    def _variants(self, xs: Floats, y: Floats, z: Floats) -> Floats:
        n_samples, n_z = z.shape
        xs = xs - xs.mean(axis=1, keepdims=True)
        moments = covariance(np.hstack([z, y]))
        whitener = Factor.of(moments[:n_z, :n_z]).whitener
        y_part, yy = whitener @ moments[:n_z, n_z:], moments[n_z:, n_z:]
        xx, xz, xy = (xs.swapaxes(1, 2) @ part / n_samples for part in (xs, z, y))
        return _given_basis(xx, xy, yy, xz @ whitener.T, y_part, n_samples).values


def _given_basis(
    xx: Floats, xy: Floats, yy: Floats, x_part: Floats, y_part: Floats, n_samples: int
) -> Wilks:
    """Partial out an orthonormal basis, given the coordinates of x and y in it."""
    return _evaluate(
        xx - x_part @ x_part.swapaxes(1, 2),
        xy - x_part @ y_part,
        yy - y_part.T @ y_part,
        n_samples - 1 - len(y_part),
    )


def _evaluate(xx: Floats, xy: Floats, yy: Floats, dof: int) -> Wilks:
    yy = np.broadcast_to(yy, (len(xy), *yy.shape[-2:]))
    stack = np.block([[xx, xy], [xy.swapaxes(1, 2), yy]])
    return block_information(stack, 0, xx.shape[-1], dof)
