"""Which files make up each journey. Of a recording, a journey is one run of the daemon."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from drivers.errors import InputError, located
from drivers.recording.layout import POSITION
from drivers.recording.reader import Part, is_recording
from onboard.offline.frame_source import FRAME_SUFFIXES, KINDS

log = logging.getLogger(__name__)

# What is taken from a folder. Beside any of these, a table is likelier a truth or a survey.
SUFFIXES = (".mcap", ".log", ".nmea", ".ubx", ".gpx", *FRAME_SUFFIXES)
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

Run = str | int | None


class Journey(NamedTuple):
    first: Path
    files: dict[str, list[Path]] | None = None  # of a recording, by kind
    has_map: bool = False

    @property
    def paths(self) -> list[Path]:
        return (
            [path for each in self.files.values() for path in each] if self.files else [self.first]
        )


class Label(NamedTuple):
    """What a recording's file is of."""

    path: Path
    kind: str
    runs: set[Run]
    start_t: float
    has_map: bool


class _OfRun(msgspec.Struct):
    run: Run = None


def files_in(paths: Sequence[Path]) -> list[Path]:
    """Folders are searched to any depth. A file that is reached twice counts once."""
    found: dict[Path, Path] = {}
    for path in paths:
        path.stat()
        files = [path]
        if path.is_dir():
            inside = [file for file in sorted(path.rglob("*")) if _is_shown(file, path)]
            files = [file for file in inside if file.suffix.lower() in SUFFIXES]
            tables = [file for file in inside if file.suffix.lower() in TABLE_SUFFIXES]
            if files and tables:
                cause = f"tables passed over: {len(tables)}. Name any that is a journey."
                log.warning(located(cause, path))
            if not (files := files or tables):
                raise InputError(f"has no {', '.join(SUFFIXES)} file in it, and no table.", path)
        found |= {file.resolve(): file for file in files if file.resolve() not in found}
    return list(found.values())


def _is_shown(file: Path, folder: Path) -> bool:
    return file.is_file() and not any(p.startswith(".") for p in file.relative_to(folder).parts)


def label(path: Path) -> Label | None:
    """None for what is no recording. Its flaws are met again when the journey is read."""
    if not is_recording(path):
        return None
    part = Part(path, note=lambda _: None, salvage=True)
    kind, run = part.opening.kind, part.opening.header.get("run")
    runs: set[Run] = {None if run is None else str(run)}
    if kind in KINDS[1:]:
        # A consumer outlives the daemon's restarts, so only its frames say whose they are.
        decode, topic = msgspec.json.Decoder(_OfRun).decode, f"/{kind}"
        runs = {str(decode(data).run) for name, _, data in part.entries if name == topic}
    part.entries.close()
    return Label(path, kind, runs, part.start_t, "map" in part.attachments)


def copies(labels: Iterable[Label]) -> Iterator[str]:
    """A depot that empties a vehicle's recorder twice gets some files twice."""
    firsts: dict[tuple[frozenset[Run], float], Path] = {}
    for each in sorted(labels, key=lambda each: each.path):
        if each.kind == POSITION and None not in each.runs:
            first = firsts.setdefault((frozenset(each.runs), each.start_t), each.path)
            if first != each.path:
                yield located(f"records the same as {first}, and both are counted.", each.path)


def recorded_journeys(labels: Iterable[Label]) -> list[Journey]:
    """Another kind's files go with each run that they hold: by choice, those in the same folder."""
    others: dict[tuple[str, Run], dict[Path, list[Path]]] = defaultdict(lambda: defaultdict(list))
    runs: list[list[Label]] = []
    latest: dict[tuple[Path, Run], list[Label]] = {}
    for each in sorted(labels, key=lambda each: each.path):
        for run in each.runs:
            key = (each.path.parent, run)
            if each.kind != POSITION:
                others[each.kind, run][each.path.parent].append(each.path)
            elif key in latest and latest[key][-1].start_t < each.start_t:
                latest[key].append(each)
            else:
                runs.append([each])
                latest[key] = runs[-1]
    journeys = []
    for first, *rest in runs:
        (run,) = first.runs
        files = {POSITION: [each.path for each in (first, *rest)]}
        for kind in KINDS[1:]:
            folders = others[kind, run]
            files[kind] = folders.get(first.path.parent) or next(iter(folders.values()), [])
        journeys.append(Journey(first.path, files, first.has_map))
    return journeys
