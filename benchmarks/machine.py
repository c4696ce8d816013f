"""The machine and the versions behind the figures."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from ._stored import stored_versions

OURS = ["numpy", "scipy", "scikit-learn", "numba"]
PEERS = [
    "antecedent",
    "causationentropy",
    "ennemi",
    "jax-pcmci",
    "statsmodels",
    "tigramite",
]


def processor():
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return named[1] if named else platform.processor()


def _versions(packages):
    return ", ".join(f"{name} {version(name)}" for name in packages)


def versions():
    yield "Part", "Version"
    yield "Processor", f"{processor()}, {os.cpu_count()} cores"
    yield "Our side", f"Python {platform.python_version()}, {_versions(OURS)}"
    yield "Peers", _versions(PEERS)
    yield "Peers with stored results", ", ".join(stored_versions())
