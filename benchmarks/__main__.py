"""Run benchmarks, and write their tables into the pages that show them."""

import argparse
import sys
import time
from datetime import date
from importlib import import_module

from ocse_sklearn import __version__

from . import _pages
from ._running import silently
from .machine import processor

HEADLINES = "headlines.readme"


def select(names, known):
    """Expand each module's name to its tables. No names means all."""
    matches = {
        name: [table for table in known if name in (table, table.split(".")[0])]
        for name in names
    }
    if unknown := [name for name, tables in matches.items() if not tables]:
        raise SystemExit(f"No benchmark is called {unknown[0]!r}; try --list.")
    wanted = {table for tables in matches.values() for table in tables} or set(known)
    return [table for table in known if table in wanted or table == HEADLINES]


def find(name):
    module, function = name.split(".")
    return getattr(import_module(f"{__package__}.{module}"), function)


def remake(name, page):
    start = time.perf_counter()
    result = silently(lambda: list(find(name)()))
    seconds = time.perf_counter() - start
    text = "\n".join(result) if name == HEADLINES else _pages.as_markdown(result)
    note = f": {__version__}, {processor()}, {date.today()}, {seconds:.0f} s"
    _pages.write(page, name, text, note)
    print(f"{name}, {seconds:.0f} s\n{text}\n", flush=True)


def main(arguments=None, pages=_pages.PAGES):
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="such as speed or speed.linear")
    parser.add_argument("--list", action="store_true", help="only name the tables")
    arguments, known = parser.parse_args(arguments), _pages.blocks(pages)
    names, left = select(arguments.names, known), []
    if arguments.list:
        print(*names, sep="\n")
        return
    start = time.perf_counter()
    for name in names:
        try:
            remake(name, known[name][0])
        except (ImportError, FileNotFoundError) as lack:
            left.append(f"{name} is left as it was: {lack}")
    print(f"The run took {(time.perf_counter() - start) / 60:.1f} minutes.")
    if left:
        sys.exit("\n".join(left))


if __name__ == "__main__":
    main()
