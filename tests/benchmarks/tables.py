"""The table reader on 100,000 made-up posts, against `csv.DictReader` on a clean file."""

import argparse
import csv
import sys
import tempfile
import time
from pathlib import Path

from drivers.common.tables import read_table
from tests.drivers.common.tables.support import POSTS

ROWS = 100_000
# Finding the dialect and checking every cell may cost this many times a read that trusts the file.
RATIO_TARGET = 3.0


def main(argv):
    argparse.ArgumentParser(description=__doc__).parse_args(argv)
    posts = (f"{n * 100},{50 + n * 1e-5:.8f},{30 + n * 1e-5:.8f},2.5" for n in range(ROWS))
    clean = "\n".join(["coordinate_m,lat,lon,gradient_permille", *posts])
    german = clean.replace(",", ";").replace(".", ",")
    spellings = {
        "clean": clean.encode(),
        "semicolons, decimal commas, UTF-16": german.encode("utf-16"),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "posts.csv"
        path.write_text(clean)
        peer_s, ratios = _cpu_s(lambda: _trusting(path)), []
        for name, raw in spellings.items():
            path.write_bytes(raw)
            ours_s = _cpu_s(lambda: read_table(path, POSTS))
            ratios.append(ours_s / peer_s)
            print(
                f"{name}: {ours_s:.2f} s of CPU, {ratios[-1]:.1f} times DictReader's "
                f"(target at most {RATIO_TARGET})"
            )
    return 0 if max(ratios) <= RATIO_TARGET else 1


def _trusting(path):
    with path.open() as file:
        return [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def _cpu_s(work):
    times = []
    for _ in range(3):
        start_s = time.process_time()
        work()
        times.append(time.process_time() - start_s)
    return min(times)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
