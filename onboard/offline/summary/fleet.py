"""Every journey of a fleet, each in a worker process. What cannot be read is named and left out."""

import gc
import logging
import os
import signal
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from drivers.errors import InputError, located
from onboard.offline.frame_source import KINDS
from onboard.offline.summary.journeys import Journey, copies, label, recorded_journeys
from onboard.offline.summary.row import Row, Section, summarise

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

# The bar's clock moves this often, while a long journey is being read.
REFRESH_S = 1.0


@dataclass
class Fleet:
    rows: list[Row] = field(default_factory=list)
    # How many journeys "passed" each section, and how many had each trouble in it.
    sections: dict[str, Counter[Section]] = field(default_factory=lambda: defaultdict(Counter))
    map_ids: set[str] = field(default_factory=set)
    unread: list[str] = field(default_factory=list)
    copies: list[str] = field(default_factory=list)


def read_fleet(
    files: list[Path], map_path: Path | None, config_path: Path | None, jobs: int | None
) -> Fleet:
    fleet = Fleet()
    workers = min(jobs or _cores(), len(files))
    pool = ProcessPoolExecutor(workers, initializer=_start_worker)
    try:
        labels = dict(_each(pool, label, [(file, [file]) for file in files], fleet, "files"))
        journeys = recorded_journeys(filter(None, labels.values()))
        journeys += [Journey(file) for file, found in labels.items() if found is None]
        used = {path for journey in journeys for path in journey.paths}
        for file, found in labels.items():
            if found and found.kind in KINDS and file not in used:
                log.warning(located("goes with none of the journeys, and is not used.", file))
        fleet.copies = list(copies(filter(None, labels.values())))
        for message in fleet.copies:
            log.warning(message)
        work = partial(summarise, map_path=map_path, config_path=config_path)
        tasks = [(journey, journey.paths) for journey in journeys]
        for _, (row, sections, map_id) in _each(pool, work, tasks, fleet, "journeys"):
            fleet.rows.append(row)
            fleet.map_ids |= {map_id} if map_id else set()
            for name, its_own in sections.items():
                fleet.sections[name].update(its_own)
    except BrokenProcessPool as error:
        raise InputError("A worker was killed, maybe for want of memory. Try --jobs 1.") from error
    finally:
        pool.shutdown(cancel_futures=True)
    fleet.rows.sort(key=lambda row: (row.vehicle or "", row.start_utc or "", row.journey))
    fleet.unread.sort()
    return fleet


def _start_worker() -> None:
    # Ctrl-C then ends a worker at once, and with no traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Otherwise each collection walks through all of numba's objects.
    gc.freeze()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _each(
    pool: Executor,
    work: Callable[[Item], Result],
    tasks: Sequence[tuple[Item, list[Path]]],
    fleet: Fleet,
    unit: str,
) -> Iterator[tuple[Item, Result]]:
    """Each task is an item with its files. The largest go first, so that all end together."""
    sized = [(sum(path.stat().st_size for path in paths), item, paths[0]) for item, paths in tasks]
    sized.sort(key=lambda task: -task[0])
    waiting = {pool.submit(_caught, work, task[1], task[2]): task for task in sized}
    form = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    total = sum(size for size, *_ in sized)
    bar = tqdm(total=total, bar_format=form, delay=REFRESH_S, leave=False, disable=None, miniters=0)
    with bar, nullcontext() if bar.disable else logging_redirect_tqdm():
        while waiting:
            for future in wait(waiting, REFRESH_S, FIRST_COMPLETED).done:
                size, item, path = waiting.pop(future)
                result, error, warnings = future.result()
                for message in filter(None, (*warnings, error and f"{error} It is left out.")):
                    log.warning(message)
                bar.update(size)
                if bar.disable and unit == "journeys":
                    print(f"{len(sized) - len(waiting)} of {len(sized)}: {path}", file=sys.stderr)
                if error is None:
                    yield item, result
                else:
                    fleet.unread.append(error)
            bar.set_description_str(f"{len(sized) - len(waiting)} of {len(sized)} {unit}", False)
            bar.update(0)


def _caught(work: Callable[[Any], Any], item: Any, path: Path) -> tuple[Any, str | None, list[str]]:
    """In a worker: the result or the error, and the warnings, which the main process prints."""
    logged = BufferingHandler(capacity=sys.maxsize)
    logging.getLogger().handlers = [logged]
    result = error = None
    try:
        result = work(item)
    except InputError as unfit:
        error = located(unfit.cause, unfit.path or path, unfit.line)
    except Exception as failure:  # one file must not cost a night's work on the others
        error = located(f"cannot be read: {failure!r}.", path)
    # A journey's map and engine are held in cycles, and must go before the next one's come.
    gc.collect()
    return result, error, [record.getMessage() for record in logged.buffer]
