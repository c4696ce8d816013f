"""What keeps a fitted estimator whole: atomic fits and versioned pickles."""

from typing import Any

from sklearn.base import BaseEstimator

# Raise this when fitted state changes, and upgrade older states in `_upgrade`.
FORMAT_VERSION = 5
_OPTIONAL = "feature_names_in_", "same_step_entropy_"  # Not every fit sets these.


class StoredEstimator(BaseEstimator):
    """An estimator whose fit is replaced all at once, and pickled with a version."""

    _names_in: list[str] | None

    def _commit(self, fitted: dict[str, Any]) -> None:
        """Swap in a finished fit, so that a failed one leaves the last as it was."""
        kept = {k: v for k, v in vars(self).items() if k not in _OPTIONAL}
        self.__dict__ = kept | fitted

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this "
                f"version reads up to {FORMAT_VERSION}. Upgrade ocse_sklearn."
            )
        if "n_features_in_" in state:  # Any format may lack this attribute.
            names = list(state.get("feature_names_in_", ()))
            state.setdefault("_names_in", names or None)
        super().__setstate__(self._upgrade(state, version))

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Bring a state of an earlier format up to the current one."""
        return state
