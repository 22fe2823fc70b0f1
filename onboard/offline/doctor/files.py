"""The files and folders that the configuration names, opened as the daemon would open them."""

import os
import pwd
import shutil
import stat
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from drivers.common.toml_file import read_text
from drivers.errors import InputError
from maps.file import load_map
from onboard.config import Config
from onboard.daemon.settings import intake_for, signal_map_of
from onboard.frames.address import resolve
from onboard.frames.signing import read_key
from onboard.occupancy.scoring import safe_scorer
from onboard.offline.doctor.finding import Finding
from onboard.positioning.rule_file import parse_rules
from onboard.train.braked import braked_train
from onboard.train.description import read_train

# The braking module's unit looks for it beside the configuration.
TRAIN_FILE = "train.toml"
READ, ENTER = 4, 1


def check_files(config: Config, path: Path) -> Iterator[Finding]:
    yield Finding("ok", "configuration", str(path))
    if not config.port:
        yield Finding("FAIL", "configuration", "has no [[port]]")
    if config.map is None:
        yield Finding("warn", "map", "none, so frames have no coordinate")
    train = path.with_name(TRAIN_FILE)
    if not train.exists():
        yield Finding("warn", "train", f"there is no {train} for the braking module's unit")
    files = {
        "map": (config.map, _map),
        "rules": (config.rules, _rules),
        "loop model": (config.loops.model, _loop_model),
        "train": (train if train.exists() else None, _train),
    }
    for subject, (name, check) in files.items():
        if name is not None:
            yield _tried(subject, partial(check, Path(name)))
    if config.signal or config.can:
        yield _tried("signals", partial(_signals, config))
    yield _tried("frames", partial(_output, config))
    key_file = config.output.key_file
    if key_file and Path(key_file).exists() and Path(key_file).stat().st_mode & stat.S_IROTH:
        yield Finding("warn", "frames", f"every user can read {key_file}. Give it mode 640.")
    yield _folder("state", Path(config.state_dir), 0)
    if config.record:
        yield _folder("recordings", Path(config.record.dir), config.record.max_mb)
    named = [path, key_file, config.can and config.can.dbc, *(name for name, _ in files.values())]
    yield from _hidden_from_daemon(Path(config.state_dir), [Path(n) for n in named if n])


def _tried(subject: str, check: Callable[[], str]) -> Finding:
    try:
        return Finding("ok", subject, check())
    except InputError as error:
        return Finding("FAIL", subject, str(error))


def _map(path: Path) -> str:
    railmap = load_map(path)
    km = sum(track.length_m for track in railmap.tracks) / 1000
    return f"{path}: {km:.1f} km of track, id {railmap.id}"


def _rules(path: Path) -> str:
    parse_rules(read_text(path), str(path))
    return str(path)


def _loop_model(path: Path) -> str:
    safe_scorer(read_text(path), path)
    return str(path)


def _train(path: Path) -> str:
    braked_train(read_train(path), path).say_assumptions(path)
    return str(path)


def _signals(config: Config) -> str:
    intake_for(config)
    return ", ".join(signal.kind for signal in signal_map_of(config).signals)


def _output(config: Config) -> str:
    key = read_key(config.output.key_file)
    addresses = ", ".join(str(resolve(text, key)) for text in config.output.udp) or "nobody"
    return f"{config.rate_hz:g} a second to {addresses}, {'signed' if key else 'not signed'}"


def _folder(subject: str, folder: Path, wanted_mb: float) -> Finding:
    """The daemon makes a missing folder, so what counts is the nearest that exists."""
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        return Finding("FAIL", subject, f"{nearest} is not a folder")
    if os.statvfs(nearest).f_flag & os.ST_RDONLY:
        return Finding("FAIL", subject, f"{nearest} is on a read-only file system")
    if not os.access(nearest, os.W_OK):
        return Finding("warn", subject, f"this user cannot write to {nearest}")
    free_mb = shutil.disk_usage(nearest).free / 1e6
    held_mb = sum(file.stat().st_size for file in folder.glob("*.mcap")) / 1e6
    detail = f"{folder}, {free_mb:.0f} MB free"
    if free_mb + held_mb <= wanted_mb:
        return Finding("warn", subject, f"{detail}: the disk will fill before max_mb is reached")
    return Finding("ok", subject, detail)


def _hidden_from_daemon(state_dir: Path, files: list[Path]) -> Iterator[Finding]:
    """Root can read what the daemon cannot. The daemon's user is the owner of its state."""
    try:
        user = pwd.getpwuid(state_dir.stat().st_uid)
    except (OSError, KeyError):
        return
    if user.pw_uid in (0, os.geteuid()):
        return
    groups = os.getgrouplist(user.pw_name, user.pw_gid)

    def allows(place: Path, right: int) -> bool:
        status = place.stat()
        shift = 6 if status.st_uid == user.pw_uid else 3 if status.st_gid in groups else 0
        return bool(status.st_mode >> shift & right)

    for file in (file.resolve() for file in files if file.exists()):
        if not (allows(file, READ) and all(allows(folder, ENTER) for folder in file.parents)):
            yield Finding("FAIL", str(file), f"the daemon's user, {user.pw_name}, cannot read it")
