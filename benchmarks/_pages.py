"""The parts of the pages that benchmarks write, each between two comments."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The README comes last, since its headlines quote the tables.
PAGES = [
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("benchmarks/*.md")),
    ROOT / "README.md",
]
_BLOCK = re.compile(r"^<!-- benchmark (\S+) -->\n(.*?)^<!-- end\b.*?-->$", re.M | re.S)


def blocks(pages=PAGES):
    """Return the page and the text of each benchmark, by name."""
    return {
        name: (page, text.strip())
        for page in pages
        for name, text in _BLOCK.findall(page.read_text(encoding="utf-8"))
    }


def write(page, name, text, note=""):
    """Replace one block. The note is for those who read the page's source."""

    def replace(block):
        if block[1] != name:
            return block[0]
        return f"<!-- benchmark {name} -->\n\n{text}\n\n<!-- end{note} -->"

    whole = _BLOCK.sub(replace, page.read_text(encoding="utf-8"))
    page.write_text(whole, encoding="utf-8")


def as_markdown(table):
    heading, *rows = table
    for row in rows:
        if len(row) != len(heading):
            raise ValueError(f"The row {row} does not fit the heading {heading}.")
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def as_rows(text):
    """Read a table back, as a dict for each row."""
    heading, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()
    )
    return [dict(zip(heading, row, strict=True)) for row in rows]
