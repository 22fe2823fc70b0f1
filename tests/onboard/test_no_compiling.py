"""A compilation takes seconds, so none may fall inside a run."""

import json
import subprocess
import sys

from maps.build.builder import build_survey
from maps.file import save_map
from onboard.offline.simulation.files import write_journey
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.network import three_lines
from onboard.offline.simulation.scenario import Fault, Line, Slippery, vary
from tests.onboard.positioning.trips import OPEN_SKY
from tests.support import environment

FAULTS = ("slip", "jump", "odometry-restart", "locked-wheels", "odometry-silent", "backlog")
FAULTS += ("bad-values", "repeated-seq", "reflection", "loop-fault")

# A process of its own: here, an earlier test may have compiled what the run would need.
# The lock is taken to load a kernel from the cache too, so that a late import is seen as well.
RUN = """
import json, sys
from pathlib import Path
from numba import njit
from numba.core import event
from maps.file import load_map
from maps.route import RouteRow
from onboard.config import Config
from onboard.core import Core
from onboard.daemon.replay import replay_frames

seen = set()
with event.install_recorder("numba:compiler_lock") as run:
    for folder in map(Path, sys.argv[1:]):
        railmap = load_map(folder / "line.map")
        for frame in replay_frames(folder / "journey.log", railmap, rate_hz=5):
            seen.update([frame["mode"], frame["line"], *frame["alarms"]])
    core = Core(Config(), railmap)
    core.set_route([RouteRow("A", 100_000, 106_000), RouteRow("B", 0, 5800)])
    core.set_position("A", 101_000, accuracy_m=5)
    core.restore(core.snapshot())
    placed_m = core.step(0, [])["coordinate_m"]
    core.resume(core.learned())
with event.install_recorder("numba:compiler_lock") as control:
    njit(lambda: 0)()
print(json.dumps([len(run.buffer), len(control.buffer), list(seen), placed_m]))
"""


def test_nothing_is_compiled_after_start_up(tmp_path):
    troubled = vary(
        OPEN_SKY,
        line=Line(length_m=8000, first_post_m=0, surveyed_m=6800),
        faults=[Fault(kind, at_m=800 + 500 * place) for place, kind in enumerate(FAULTS)],
        tunnels_m=[(6000, 6400)],
        slippery=Slippery(),
        loops_m=[1000],
        cab=True,
    )
    folders = [tmp_path / "troubled", tmp_path / "network"]
    for folder, journey in zip(folders, (simulate(troubled, 2), three_lines()), strict=True):
        write_journey(journey, folder)
        save_map(build_survey(journey.survey), folder / "line.map")
    answer = subprocess.check_output([sys.executable, "-c", RUN, *folders], env=environment())
    compiled, control, seen, placed_m = json.loads(answer)
    assert (compiled, control > 0) == (0, True)
    troubles = {"wheel_slip", "odometry_restart", "odometry_silent", "gnss_rejected", "loop_fault"}
    assert troubles | {"off_map", "track_ambiguous", "A", "B", "C"} <= set(seen)
    assert round(placed_m) == 101_000
