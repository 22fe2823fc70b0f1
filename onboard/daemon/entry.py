"""A driver's entries, turned into requests to the daemon. It runs in the display's process."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from drivers.common.toml_file import read_text
from drivers.errors import InputError
from drivers.readings import Cab
from maps.route import read_route
from onboard.config import Config, Entry
from onboard.daemon.control import ask, ask_status, not_running
from onboard.daemon.trip import Authority, Change, Position
from onboard.train.braked import braked_train
from onboard.train.description import parse_train

Name = Annotated[str, Meta(max_length=255)]


class _Entry(Struct, tag_field="entry", forbid_unknown_fields=True):
    pass


class _Train(_Entry, tag="train"):
    """A figure that is None stays as the file has it."""

    name: Name
    length_m: float | None = None
    mass_t: float | None = None
    percentage: float | None = None


class _Route(_Entry, tag="route"):
    name: Name


class _Cab(_Entry, tag="cab"):
    cab: Cab


class _Position(_Entry, tag="position"):
    coordinate_m: float
    line: Name | None = None
    facing: Literal[-1, 1] | None = None


class _Override(_Entry, tag="override"):
    kind: Literal["signal", "stop", "loop"]
    name: Name | None = None


_Any = _Train | _Route | _Cab | _Position | _Override


class Entries:
    def __init__(self, config: Config, entry: Entry) -> None:
        self._config, self._entry = config, entry
        for folder in (entry.trains, entry.routes):
            if folder is not None and not Path(folder).is_dir():
                raise InputError("is no folder, and `[entry]` names it.", folder)

    def choices(self) -> dict[str, Any]:
        entry, status = self._entry, ask_status(self._config) or {}
        return {
            "trains": [_figures(path) for path in self._trains().values()],
            "routes": list(self._routes()),
            "saved_position": status.get("saved_position"),
            "override": [entry.override_kmh, entry.override_m, entry.override_s],
        }

    def enter(self, request: bytes) -> dict[str, Any]:
        """Raises `InputError` with the cause, and then nothing was set."""
        try:
            entered = msgspec.json.decode(request, type=_Any)
        except msgspec.DecodeError as error:
            raise InputError(f"This is no entry: {error}.") from error
        change = Change(by_driver=True, **self._parts(entered))
        if (answer := ask(self._config, msgspec.json.encode(change))) is None:
            raise InputError(not_running(self._config))
        return answer

    def _parts(self, entered: _Any) -> dict[str, Any]:
        entry = self._entry
        match entered:
            case _Train():
                return {"train": _train_text(_chosen(self._trains(), entered.name), entered)}
            case _Route():
                return {"route": read_route(_chosen(self._routes(), entered.name))}
            case _Cab():
                return {"cab": entered.cab}
            case _Position():
                place = Position(entered.line, entered.coordinate_m, None, entered.facing)
                return {"position": place}
            case _Override():
                bounds = entry.override_kmh, entry.override_m, entry.override_s
                return {"override": Authority(entered.kind, entered.name, *bounds)}

    def _trains(self) -> dict[str, Path]:
        return _files(self._entry.trains, ".toml")

    def _routes(self) -> dict[str, Path]:
        return _files(self._entry.routes, ".csv")


def _files(folder: str | None, suffix: str) -> dict[str, Path]:
    paths = sorted(Path(folder).glob("*")) if folder else []
    return {path.stem: path for path in paths if path.suffix.lower() == suffix}


def _chosen(files: dict[str, Path], name: str) -> Path:
    if name not in files:
        raise InputError(f"No file has been prepared for {name!r}.")
    return files[name]


def _figures(path: Path) -> dict[str, Any]:
    """A file that cannot be read is still listed, and says why once it is chosen."""
    try:
        train = parse_train(read_text(path), path)
    except InputError:
        return {"name": path.stem}
    figures = {"length_m": train.length_m, "mass_t": train.mass_t}
    return {"name": path.stem, "percentage": train.brake and train.brake.percentage} | figures


def _train_text(path: Path, entered: _Train) -> str:
    text = read_text(path)
    train, keys = parse_train(text, path), tomllib.loads(text)
    totals = {"length_m": entered.length_m, "mass_t": entered.mass_t}
    totals = {key: getattr(train, key) if new is None else new for key, new in totals.items()}
    if any(getattr(train, key) != total for key, total in totals.items()):
        # The wagons of the file no longer add up to this train.
        keys.pop("wagons", None)
        keys.pop("locomotive", None)
        keys |= {key: total for key, total in totals.items() if total is not None}
    if entered.percentage is not None:
        keys.setdefault("brake", {})["percentage"] = entered.percentage
    if keys != tomllib.loads(text):
        text = msgspec.toml.encode(keys).decode()
    braked_train(parse_train(text, path.name), path.name)
    return text
