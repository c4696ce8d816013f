"""What it costs to pass many wide frames in place of one array."""

from functools import partial

import numpy as np
import pandas as pd
from _common import duration, header, in_turns, row

from ocse_sklearn import OCSENetwork

if __name__ == "__main__":
    cube = np.random.default_rng(0).normal(size=(40, 50, 1500))
    frames = [pd.DataFrame(trial).add_prefix("x") for trial in cube]
    # One target, so that the search hides as little of the reading as it can.
    network = OCSENetwork(test="analytic", theta=0.9999, targets=[0])
    works = [partial(network.fit, X) for X in (cube, frames)]
    (of_array, of_frames), _ = in_turns(works, seconds=15)
    header("An array", "40 frames", "Ratio")
    row(duration(of_array), duration(of_frames), f"{of_frames / of_array:.2f}")
