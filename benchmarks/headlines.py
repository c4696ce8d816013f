"""The README's headline figures, quoted from the manual's tables."""

import textwrap

from . import _pages


def _table(name):
    if not (text := _pages.blocks()[name][1]):
        raise FileNotFoundError(f"It quotes {name}, which has not been made yet.")
    return _pages.as_rows(text)


def _rows(name, key, *values):
    return [row for value in values for row in _table(name) if row[key] == value]


def _speed():
    peers = "antecedent", "tigramite", "causationentropy"
    rows = _rows("speed.linear", "Peer", *peers)
    fastest, tigramite, same_method = (row for row in rows if row["n"] == "50")
    ((theirs, ours),) = (
        (r["Peer's time"], r["Our time"]) for r in rows if r["n"] == "5"
    )
    (large,) = _rows("scaling.sizes", "n", "10,000")
    yield (
        f"**Speed.** A fit of 50 nodes takes {fastest['Our time']} with the analytic "
        f"test. That is {fastest['Ratio']} the speed of the fastest peer, antecedent's "
        f"PCMCI, and {tigramite['Ratio']} that of tigramite's. With 100 shuffles on "
        f"both sides it is {same_method['Ratio']} the speed of causationentropy. On "
        f"five nodes antecedent takes {theirs}, and we take "
        f"{ours}."
    )
    yield (
        f"**Size.** 10,000 nodes of {large['T']} time steps take {large['Time']} and "
        f"{large['Peak memory']} on one core, with an F1 of {large['F1']}, where 1 is "
        "perfect."
    )


def _false_links():
    series = "oscillators", "band 1–40 Hz", "band 8–12 Hz", "shared volatility"
    rows = _rows("false_links.independent", "Independent series", *series)

    def span(method):
        shares = [float(row[method].split()[0]) for row in rows]
        return f"{min(shares):.1%} to {max(shares):.1%}"

    yield (
        "**False links.** On independent oscillators, filtered signals and volatile "
        f"returns, {span('oCSE')} of the pairs get a link where 1% is promised. PCMCI "
        f"with its linear test, ParCorr, at one lag gives {span('PCMCI')}."
    )


def _public_data():
    methods = "`OCSENetwork`", "`NetworkCV()`", "PCMCI"
    means = _rows("public_data.means", "Method", *methods)
    for kind, title in [
        ("Simulated", "Public simulations"),
        ("Measured", "Measured systems"),
    ]:
        fixed, searched, *pcmci = (row[kind].split()[0] for row in means)
        rows = _table(f"public_data.{kind.lower()}")
        n_sets = sum("/" in row["PCMCI"] for row in rows)
        yield (
            f"**{title}.** On {n_sets} data sets, with the same fixed lag and level on "
            f"both sides, the mean F1 is {fixed} against PCMCI's {pcmci[0]}. PCMCI's "
            f"best at any of three levels is {max(pcmci)}. `NetworkCV()` has "
            f"{searched}, but it tunes its settings, and PCMCI had no such search."
        )


def readme():
    for claim in (*_speed(), *_false_links(), *_public_data()):
        yield textwrap.fill(claim, 115, initial_indent="- ", subsequent_indent="  ")
