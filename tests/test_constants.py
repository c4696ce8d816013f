"""The table of constants beside the benchmarks holds the values of the code."""

import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

PAGE = (Path(__file__).parents[1] / "benchmarks" / "constants.md").read_text(
    encoding="utf-8"
)


@pytest.mark.parametrize(
    ("name", "shown"), re.findall(r"^\| `(\S+\.\S+)` \| (.*?) \|", PAGE, re.M)
)
def test_the_value_is_that_of_the_code(name, shown):
    values = [float(number) for number in shown.replace("∞", "inf").split(", ")]
    assert np.ravel(pkgutil.resolve_name(f"ocse_sklearn.{name}")).tolist() == values
