"""A simulated journey as the files that the other commands read."""

import csv
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from drivers.common.output import as_spreadsheet_text, whole_file
from drivers.errors import InputError
from onboard.offline.scoring import Truth
from onboard.offline.simulation.forms import FORMS
from onboard.offline.simulation.journey import Journey

LOG, SECOND_LOG, TRUTH = "journey.log", "second.log", "truth.csv"
SURVEY_COLUMNS = {
    "posts": ("coordinate_m", "lat", "lon", "gradient_permille", "accuracy_m", "line"),
    "jumps": ("before_m", "after_m", "line"),
    "limits": ("from_m", "to_m", "limit_kmh", "line"),
    "objects": ("coordinate_m", "kind", "name", "line"),
}
TRUTH_DECIMALS = {
    "t": 2,
    "coordinate_m": 3,
    "speed_mps": 3,
    "gnss": 0,
    "lat": 8,
    "lon": 8,
    "line": 0,
}

Columns = dict[str, Sequence[Any]]


def write_journey(
    journey: Journey, folder: Path, inputs: Sequence[Path | None] = (), form: str | None = None
) -> list[Path]:
    """Write every file or none. Returns the survey's tables, which make the map."""
    tables: dict[str, Columns] = {
        f"{name}.csv": {key: [getattr(row, key) for row in rows] for key in keys}
        for name, keys in SURVEY_COLUMNS.items()
        if (rows := getattr(journey.survey, name))
    }
    if len(journey.survey.posts) < 2 or not (journey.readings or journey.unfit):
        raise InputError("the journey would have under two posts, or no sentence to replay.")
    if folder.exists() and not folder.is_dir():
        raise InputError("is a file. Give the name of a folder to write into.", folder)
    others = FORMS[form](journey) if form else {}
    spare_the_users_files(folder, [*tables, *others, LOG, TRUTH])
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:

        def scratch(name: str) -> Path:
            return stack.enter_context(whole_file(folder / name, inputs))

        for name, columns in (tables | {TRUTH: _truth_columns(journey.truth)}).items():
            _write_table(scratch(name), columns)
        for name, content in others.items():
            scratch(name).write_bytes(content)
        # A text log names no port, so two sensors of one kind cannot share one.
        receivers, odometers = journey.world.scenario.receivers, journey.world.scenario.odometers
        seconds = {1} if len(receivers) > 1 else set()
        seconds |= {len(receivers) + 1} if len(odometers) > 1 else set()
        firsts = {0, len(receivers), len(receivers) + len(odometers)}
        _write_log(scratch(LOG), journey, firsts)
        if seconds:
            _write_log(scratch(SECOND_LOG), journey, seconds)
    return [folder / name for name in tables]


def spare_the_users_files(folder: Path, names: Sequence[str]) -> None:
    """The names are not the user's choice, and a real survey may well be called posts.csv."""
    if (folder / TRUTH).exists() and (folder / LOG).exists():
        return
    for path in filter(Path.exists, (folder / name for name in names)):
        cause = "is not from a simulation, and would be overwritten. Choose another folder."
        raise InputError(cause, path)


def _truth_columns(truth: Truth) -> Columns:
    columns: Columns = {}
    for key, decimals in TRUTH_DECIMALS.items():
        if (values := getattr(truth, key)) is not None:
            columns[key] = [f"{value:.{decimals}f}" for value in values] if decimals else values
    return columns


def _write_table(path: Path, columns: Columns) -> None:
    used = {key: cells for key, cells in columns.items() if any(c is not None for c in cells)}
    for key in {"line", "name"} & set(used):
        used[key] = [text and as_spreadsheet_text(text) for text in used[key]]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(used)
        writer.writerows(zip(*used.values(), strict=True))


def _write_log(path: Path, journey: Journey, ports: set[int]) -> None:
    with path.open("wb") as file:
        file.writelines(
            b"%.3f %b\n" % (t, sentence.rstrip())
            for t, port, sentence in journey.sentences()
            if port in ports
        )
