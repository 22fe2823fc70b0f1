"""A day-long journey must still make a usable page: small, and quick to open and to zoom.

The frames are made up: a train that shuttles all day, with a slip every two minutes, a loop every
minute and a tunnel every twenty.

Example:
  python -m tests.benchmarks.report
"""

import argparse
import math
import resource
import shutil
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from onboard.offline.report.compose import tell
from onboard.offline.report.page import page
from tests.onboard.offline.report.made_up import frame, supervision

# Mail servers commonly take 10 MB, and people wait about this long before they give up.
MAX_MB, MAX_OPEN_S, MAX_ZOOM_S = 5, 3, 1
SOURCES = ("wheel", "accelerometer", "gyro", "gnss_position", "gnss_speed")


def day(hours, rate_hz):
    for tick in range(round(3600 * hours * rate_hz)):
        t = tick / rate_hz
        along_m, velocity = 20_000 * (1 - math.cos(t / 800)), 25 * math.sin(t / 800)
        blind_s = max(t % 1200 - 900, 0)
        half_m = 4 + blind_s / 50 + math.sin(t)
        noise = int(t) ** 2 % 97 / 100
        position = frame(
            t,
            coordinate_m=204_000 + along_m,
            along_m=along_m,
            along_min_m=along_m - half_m,
            along_max_m=along_m + half_m,
            speed_mps=abs(velocity),
            speed_min_mps=abs(velocity) * 0.98,
            speed_max_mps=abs(velocity) + 0.3,
            direction=int(math.copysign(1, velocity)),
            lat=30 + along_m / 111_000,
            lon=23 + math.sin(along_m / 3000) / 50,
            gnss="none" if blind_s else "ok",
            mode="blind" if blind_s else "gnss",
            slip=t % 120 < 5,
            aiding={name: {"used": True, "test_ratio": noise} for name in SOURCES},
            modes={"slip_changing": float(t % 120 < 5), "fix_reflected": noise / 9},
            occupancy={"L1": "occupied" if t % 60 < 15 else "free"},
        )
        yield position, supervision(t, "warning" if t % 7200 < 3 else "normal")


def seconds_in_browser(path):
    """CPU time of all Chromium's processes to open the page, and to zoom, until it is painted."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        tab, session = browser.new_page(), browser.new_browser_cdp_session()

        def painted_cpu_s():
            tab.screenshot()
            processes = session.send("SystemInfo.getProcessInfo")["processInfo"]
            return {process["id"]: process["cpuTime"] for process in processes}

        for action in (lambda: tab.goto(path.as_uri()), lambda: tab.click(".first li")):
            before = painted_cpu_s()
            action()
            yield sum(cpu_s - before.get(pid, 0) for pid, cpu_s in painted_cpu_s().items())


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--hours", type=float, default=24, help="default 24")
    parser.add_argument("--rate", type=float, default=50, help="frames a second (default 50)")
    parser.add_argument("--keep", type=Path, metavar="PAGE.html", help="write the page here")
    args = parser.parse_args(argv)
    story = tell(day(args.hours, args.rate))
    html = page(story, "a day", [], None)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(
        f"{story.frames:,} frames: {time.process_time():.0f} s of CPU, {peak_mb:.0f} MB of memory"
    )
    with TemporaryDirectory() as folder:
        path = (args.keep or Path(folder, "day.html")).absolute()
        path.write_text(html, encoding="utf-8")
        values = [path.stat().st_size / 1e6, *seconds_in_browser(path)]
    targets = MAX_MB, MAX_OPEN_S, MAX_ZOOM_S
    for name, value, most in zip(
        ("size, MB", "opens in, s", "zooms in, s"), values, targets, strict=True
    ):
        print(f"{name:<12}{value:6.2f}  (target ≤ {most})")
    return int(any(value > most for value, most in zip(values, targets, strict=True)))


if __name__ == "__main__":
    sys.exit(main())
