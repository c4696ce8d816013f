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
    smallest, fastest, wide, tigramite, same_method = rows
    (large,) = _rows("scaling.sizes", "n", "10,000")
    yield (
        f"**Speed.** A fit of 50 nodes takes {fastest['Our time']}. That is "
        f"{fastest['Ratio']} the speed of the fastest peer, antecedent's PCMCI, and "
        f"{tigramite['Ratio']} that of tigramite's. We have {wide['Ratio']} "
        f"antecedent's speed on 200 nodes, but only {smallest['Ratio']} on five. With "
        f"100 shuffles on both sides, our default test has {same_method['Ratio']} the "
        "speed of causationentropy."
    )
    yield (
        f"**Size.** 10,000 nodes of {large['T']} time steps take {large['Time']} and "
        f"{large['Peak memory']} on one core, with an F1 of {large['F1']}, where 1 is "
        "perfect."
    )


def _false_links():
    rows = _table("false_links.independent")

    def span(method):
        shares = [float(row[method].split()[0]) for row in rows]
        return f"{min(shares):.1%} to {max(shares):.1%}"

    yield (
        f"**False links.** On {len(rows)} kinds of independent series, such as "
        f"oscillators and volatile returns, {span('Analytic')} of the pairs get a link "
        f"where 1% is promised, and {span('Default')} under the default test. PCMCI "
        f"with its linear test gives {span('PCMCI')}. Our analytic test without "
        f"`robust=True` gives {span('Textbook')}."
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
            f"**{title}.** On {n_sets} data sets, with the same lag, level and "
            f"textbook test on both sides, the mean F1 is {fixed} against PCMCI's "
            f"{pcmci[0]}, or {max(pcmci)} at its best level. `NetworkCV()` has "
            f"{searched}, but it tunes its settings, and PCMCI had no such search."
        )


def _causalcompass():
    rows = _table("public_data.causalcompass_means")
    ours, pcmci, best, published = (row["AUROC / average precision"] for row in rows)
    yield (
        f"**Broken assumptions.** On files of CausalCompass, `NetworkCV()` has an "
        f"AUROC / average precision of {ours}, and PCMCI {pcmci}. Its authors report "
        f"{best} for CUTS+, their best method, and {published} for PCMCI. Those cover "
        "more settings and seeds, and our selection seems the easier one."
    )


def readme():
    for claim in (*_speed(), *_false_links(), *_public_data(), *_causalcompass()):
        yield textwrap.fill(claim, 115, initial_indent="- ", subsequent_indent="  ")
