"""Runs a replay to its end, with a progress bar if it is long, and says what came of it."""

import gc
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from tqdm import tqdm

from drivers.errors import InputError
from drivers.journey import Journey
from onboard.frames.codec import Frame
from onboard.frames.files import Write

# The bar is moved between batches, so that it costs a frame nothing.
BATCH = 4096
# A replay that is over by then shows no bar.
DELAY_S = 1.0


def drain(frames: Iterator[Frame], write: Write, journey: Journey) -> str:
    # Otherwise each full collection walks through all of numba's objects.
    gc.freeze()
    modes: Counter[str] = Counter()
    form = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    sized = journey.fraction_read is not None
    with tqdm(
        total=1 if sized else None,
        bar_format=form if sized else "{n:,} frames in {elapsed}",
        delay=DELAY_S,
        leave=False,
        disable=not sys.stderr.isatty(),
    ) as bar:
        while batch := _write_batch(frames, write):
            modes.update(batch)
            bar.update(min(journey.fraction_read or 0, 1) - bar.n if sized else len(batch))
    if not modes:
        raise InputError("has no frame between --from and --to.", journey.path)
    count = modes.total()
    shares = ", ".join(f"{mode} {100 * n / count:.1f} %" for mode, n in modes.most_common())
    return f"{count:,} frames: {shares}."


def _write_batch(frames: Iterator[Frame], write: Write) -> list[str]:
    modes = []
    for frame in islice(frames, BATCH):
        write(frame)
        modes.append(frame["mode"])
    return modes
