"""`set_output` for transformers whose input scikit-learn's own wrapping cannot read."""

from typing import Self

from sklearn import get_config
from sklearn.base import TransformerMixin

from ._arguments import check_choice


# That wrapping knows neither categories nor trials, and expects a row for each of X's.
class OwnOutput(TransformerMixin, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Remembers the container that was asked for, which a subclass then makes.

    That subclass must set ``auto_wrap_output_keys=None`` too.
    """

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            The library of any frame that it returns. None changes nothing.

        Returns
        -------
        self
            The transformer.
        """
        if transform is not None:
            # Under this name, `clone` keeps it.
            self._sklearn_output_config = {"transform": transform}
        return self

    def _output_library(self) -> str | None:
        """Return the library of the frames that were asked for, if any."""
        config = getattr(self, "_sklearn_output_config", {})
        library = config.get("transform", get_config()["transform_output"])
        check_choice("set_output", library, ("default", "pandas", "polars"))
        return None if library == "default" else library
