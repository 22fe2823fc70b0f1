"""How soon the screen blanks after the daemon is killed, and what the display's server costs.

The whole chain runs on pseudo-terminals. Chromium reports each picture with the time it painted it.
"""

import argparse
import base64
import os
import shutil
import statistics
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from tests.onboard.cab.browser import CHROMIUM_FLAGS, is_blank, pixels
from tests.onboard.cab.chain import chain
from tests.onboard.daemon.rig import COMPILE_S

BLANK_TARGET_MS = 500
COST_SPAN_S = 5


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=10, help="how often the daemon is killed")
    kills = parser.parse_args(argv).kills
    if (chromium := shutil.which("chromium")) is None:
        print("This needs chromium on PATH.", file=sys.stderr)
        return 2
    with (
        TemporaryDirectory() as folder,
        chain(Path(folder)) as (rig, cab),
        sync_playwright() as driver,
    ):
        browser = driver.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
        page = browser.new_page(viewport={"width": 640, "height": 480})
        page.goto(cab.url)
        rig.start()
        rig.drive()
        page.wait_for_selector("#permitted", timeout=1000 * COMPILE_S)
        share, resident_mb = cost(page, cab.pid)
        delays_ms = [blanking_ms(page, rig) for _ in range(kills)]
    print(
        f"Daemon killed to a blank picture, {kills} times: median "
        f"{statistics.median(delays_ms):.0f} ms, worst {max(delays_ms):.0f} ms "
        f"(target: {BLANK_TARGET_MS} ms)"
    )
    print(f"The server, with one page: {share:.1%} of a core, {resident_mb:.0f} MB (no target)")
    return int(max(delays_ms) > BLANK_TARGET_MS)


def cost(page, pid):
    def usage():
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        return cpu_s, int(fields[21]) * os.sysconf("SC_PAGESIZE") / 1e6

    before_s, _ = usage()
    page.wait_for_timeout(1000 * COST_SPAN_S)
    after_s, resident_mb = usage()
    return (after_s - before_s) / COST_SPAN_S, resident_mb


def blanking_ms(page, rig):
    pictures = []
    session = page.context.new_cdp_session(page)

    def painted(event):
        pictures.append((event["metadata"]["timestamp"], event["data"]))
        session.send("Page.screencastFrameAck", {"sessionId": event["sessionId"]})

    session.on("Page.screencastFrame", painted)
    page.wait_for_selector("#display")
    session.send("Page.startScreencast", {"format": "png"})
    page.wait_for_timeout(500)
    killed_s = time.time()
    rig.kill()
    page.wait_for_timeout(1500)
    session.send("Page.stopScreencast")
    rig.start()
    blank_s = (
        at_s
        for at_s, data in pictures
        if at_s > killed_s and is_blank(pixels(base64.b64decode(data)))
    )
    return 1000 * (next(blank_s, float("inf")) - killed_s)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
