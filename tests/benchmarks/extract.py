"""The Cologne extract: the time to build it, its page, and supervised runs over planned routes.

The runs are simulated on the real map. Their driver obeys, so any intervention is a false one.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from maps.file import load_map
from onboard.frames.files import read_frames
from tests.benchmarks.maps import build_cost, built_line
from tests.onboard.cab.browser import chromium
from tests.onboard.cli.test_own_line import TRAIN
from tests.support import COMMAND, SHARED, environment

BUILD_TARGET = 2.5  # times what plain posts of the same length take
TRIPS = [
    ("Köln Süd", "Sechtem"),
    ("Sechtem", "Köln Süd"),
    ("Köln West", "Brühl-Kierberg"),
    ("Köln-Ehrenfeld", "Köln-Mülheim"),
]
DRAW_MS = """() => {
  const times = Array.from({ length: 15 }, () => {
    const start = performance.now();
    draw();
    pen.getImageData(0, 0, 1, 1);
    return performance.now() - start;
  });
  return times.sort((one, other) => one - other)[7];
}"""


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="runs of each trip")
    seeds = parser.parse_args(argv).seeds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        extract = [SHARED / "data/osm/cologne-railway.osm.pbf"], folder / "area.map"
        build_cost(*extract)  # compiles the kernels
        km = round(sum(track.length_m for track in load_map(extract[1]).tracks) / 1000)
        # In turns, so that a busy moment does not fall on one of them alone.
        pairs = [(build_cost(*extract)[0], built_line(folder, km)[0]) for _ in range(3)]
        extract_s, posts_s = map(min, zip(*pairs, strict=True))
        print(
            f"build: {extract_s:.1f} s of CPU, {extract_s / posts_s:.2f} times that of {km:,} km "
            f"of posts (target at most {BUILD_TARGET})"
        )
        _page(folder)
        (folder / "train.toml").write_text(TRAIN)
        braked = sum(_run(folder, *trip, seed) for trip in TRIPS for seed in range(seeds))
    print(f"runs with an intervention: {braked} of {len(TRIPS) * seeds} (target 0)")
    return int(braked > 0 or extract_s > BUILD_TARGET * posts_s)


def _chainage(folder, *words):
    command = [*COMMAND, *map(str, words)]
    subprocess.run(command, cwd=folder, env=environment(), check=True, capture_output=True)


def _page(folder):
    _chainage(folder, "map", "show", "area.map", "-o", "area.html")
    with chromium() as browser, browser.new_page() as tab:
        tab.goto((folder / "area.html").as_uri())
        whole_ms = tab.evaluate(DRAW_MS)
        tab.fill("#search", "Köln Hauptbahnhof")
        tab.press("#search", "Enter")
        print(
            f"page: {(folder / 'area.html').stat().st_size / 1e6:.1f} MB; with no GPU, a drawing "
            f"takes {whole_ms:.0f} ms of all of it, and {tab.evaluate(DRAW_MS):.0f} ms of a station"
        )


def _run(folder, start, end, seed):
    on_map = ("--map", "area.map", "--route", "route.csv")
    for words in (
        ("route", "--map", "area.map", "--from", start, "--to", end, "-o", "route.csv"),
        ("simulate", *on_map, "--cab", "--seed", seed, "-o", "trip"),
        ("replay", "trip/journey.log", *on_map, "--rate", 10, "-o", "frames.msgpack"),
        ("brake", "frames.msgpack", *on_map, "--train", "train.toml", "-o", "out.msgpack"),
    ):
        _chainage(folder, *words)
    statuses = Counter(frame["status"] for frame in read_frames(folder / "out.msgpack"))
    print(f"{start} to {end}, seed {seed}: {dict(statuses)}", flush=True)
    return not statuses.keys() <= {"unknown", "normal", "indication", "overspeed", "warning"}


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
