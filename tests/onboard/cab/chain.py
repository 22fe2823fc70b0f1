"""Pseudo-terminals, the daemon, the braking module and the display's server, each as on a train."""

import itertools
from contextlib import ExitStack, contextmanager

from drivers.readings import CabReading
from drivers.sentences import encode
from maps.build.builder import build_map
from maps.file import save_map
from tests.onboard.cab.processes import free_address, live_cab, running
from tests.onboard.daemon.rig import SENSORS, Rig, write_map

SIGNAL = "<b>x</b>"
SIGNAL_M = 4500
LIMIT_KMH = 100
ANTENNA_TO_FRONT_M = 5

TABLES = {
    "limits.csv": f"from_m,to_m,limit_kmh\n0,9000,{LIMIT_KMH}\n",
    "gradients.csv": "from_m,to_m,gradient_permille\n0,9000,0\n",
    "objects.csv": f"coordinate_m,kind,name\n{SIGNAL_M},signal,{SIGNAL}\n",
}
TRAIN = f"""
length_m = 120
antenna_to_end_m = [{ANTENNA_TO_FRONT_M}, 15]
max_speed_kmh = 160

[brake]
safe_deceleration_mps2 = 0.7
service_deceleration_mps2 = 0.6
traction_cutoff_s = 1
emergency_buildup_s = 5
service_buildup_s = 4
"""


@contextmanager
def chain(folder):
    """Yields the daemon's rig, not yet started, and the display's process."""
    railmap = write_map(folder, length_m=9000)
    for name, text in {**TABLES, "train.toml": TRAIN}.items():
        (folder / name).write_text(text)
    save_map(build_map([folder / name for name in ("posts.csv", *TABLES)]), railmap)
    with ExitStack() as stack:
        cab = stack.enter_context(live_cab())
        brake = free_address()
        flags = ("--map", railmap, "--train", folder / "train.toml")
        stack.enter_context(running("brake", "--listen", brake, "--send", cab.listen, *flags))
        rig = stack.enter_context(Rig(folder, railmap))
        consumers = f'udp = ["{brake}", "{cab.listen}", '
        rig.config.write_text(rig.config.read_text().replace("udp = [", consumers))
        rig.cables[SENSORS].garble = _with_a_signal_at_danger()
        yield rig, cab


def _with_a_signal_at_danger():
    numbers = itertools.count()

    def add(data):
        seq = next(numbers)
        return data + b"".join(encode(CabReading(0.0, 0, seq, 40 * seq, cab="a", aspect="stop")))

    return add
