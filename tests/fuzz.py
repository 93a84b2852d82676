"""Feeds damaged input to the readers of model files, PRISM, JANI and properties, under the address sanitizer."""

import argparse
import faulthandler
import random
import sys
import tempfile
import time
import traceback
from collections import Counter
from functools import partial
from pathlib import Path

from tests import sanitize
from tests.explore.test_fuzz import jani_case, prism_case
from tests.formats import fuzz as files
from tests.language import fuzz as properties

READERS = {
    "files": files.cases,
    "prism": lambda folder: partial(prism_case, folder),
    "jani": lambda folder: partial(jani_case, folder),
    "properties": properties.cases,
}
HUNG_SECONDS = 60


def fuzz(reader, first, seconds, latest):
    """Tries the cases from the number `first` on, at least one, and counts their outcomes."""
    outcomes, deadline = Counter(), time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        case = READERS[reader](Path(folder))
        while not outcomes or time.monotonic() < deadline:
            number = first + outcomes.total()
            latest.write_text(f"--reader {reader} --first {number}")
            faulthandler.dump_traceback_later(HUNG_SECONDS, exit=True)
            try:
                outcomes[case(random.Random(number))] += 1
            except Exception:
                print(f"Failed: {latest.read_text()}\n{traceback.format_exc()}", file=sys.stderr)
                outcomes["failed"] += 1
    faulthandler.cancel_dump_traceback_later()
    print(f"{reader}: {dict(outcomes)}", flush=True)
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, help="for all readers together. With 0, each tries one case")
    parser.add_argument("--reader", action="append", choices=READERS, help="only this one")
    parser.add_argument("--first", type=int, default=time.time_ns(), help="the number of the first case")
    parser.add_argument("--here", type=Path, metavar="FILE", help="build nothing, and note the latest case in FILE")
    given = parser.parse_args()
    if given.here:
        readers = given.reader or READERS
        return sum(fuzz(each, given.first, given.seconds / len(readers), given.here)["failed"] for each in readers) > 0
    # A crash or a hang ends the process that fuzzes, so it leaves the number of each case behind.
    with tempfile.NamedTemporaryFile("r") as latest:
        if status := sanitize.run("address", ["-m", "tests.fuzz", *sys.argv[1:], "--here", latest.name]):
            print(f"The last case was: {latest.read()}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
