"""The installer's own logic, on a stand-in for the product that has nothing to compile."""

import ensurepip
import hashlib
import os
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

from onboard.config import load_config
from tests.support import ROOT, environment
from tests.systemd.test_units import needs_systemd

pytestmark = needs_systemd

STAND_IN = """
import os, pathlib, sys

def main():
    if "--version" in sys.argv:
        print("chainage {version}")
    elif "kernels" in sys.argv:
        cache = pathlib.Path(os.environ["NUMBA_CACHE_DIR"])
        cache.mkdir()
        (cache / "kernel").write_text("{version}")
    elif "files" in sys.argv:
        return {refuses}
"""
# From its wheel, pip compiles itself for seconds each time. Once is enough to show that it runs.
OUR_PIP = f"""
import sys
sys.path.append({str(Path(find_spec("pip").origin).parents[1])!r})
from pip._internal.cli.main import main
sys.path.pop()
sys.exit(main())
"""
KEPT = {
    "etc/chainage/chainage.toml": "rate_hz = 25\n",
    "etc/chainage/line.map": "map",
    "etc/udev/rules.d/99-chainage.rules": "# this board's sockets\n",
    "var/lib/chainage/state/state.json": "learned",
    "var/lib/chainage/recordings/position-00000001.mcap": "yesterday",
}
WANTED = "etc/systemd/system/chainage.target.wants"


def write_wheel(folder, name, version, files, command):
    stem = f"{name}-{version}"
    about = {
        "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
        "entry_points.txt": f"[console_scripts]\n{name} = {command}\n",
    }
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w") as wheel:
        for path, text in (files | {f"{stem}.dist-info/{k}": v for k, v in about.items()}).items():
            wheel.writestr(path, text)


def pip_wheel():
    places = [Path(ensurepip.__file__).with_name("_bundled"), Path("/usr/share/python-wheels")]
    pips = [wheel for place in places for wheel in place.glob("pip-*.whl")]
    if not pips:
        pytest.skip("this Python has no wheel of pip")
    return pips[0]


def complete_bundle(folder, pip=None):
    """Add pip, the checksums and the installer to the wheels in `folder`/wheels."""
    wheels = folder / "wheels"
    if pip:
        shutil.copy(pip, wheels)
    else:
        write_wheel(wheels, "pip", "0", {"pip/__main__.py": OUR_PIP}, "pip:main")
    sums = [f"{hashlib.sha256(w.read_bytes()).hexdigest()}  {w.name}\n" for w in wheels.iterdir()]
    (wheels / "SHA256SUMS").write_text("".join(sums))
    for name in ("systemd", "docs"):
        shutil.copytree(ROOT / name, folder / name)
    return folder


def install(bundle, root, *more):
    """Always under `root`: a test must never install on the machine that runs it."""
    command = ["bash", bundle / "systemd/install.sh", "--root", root, "--python", sys.executable]
    return subprocess.run([*command, *more], env=environment(), capture_output=True, text=True)


def bundle(folder, version, refuses=False, pip=None):
    source = STAND_IN.format(version=version, refuses=int(refuses))
    write_wheel(folder / "wheels", "chainage", version, {"stand_in.py": source}, "stand_in:main")
    return complete_bundle(folder, pip)


def seen(root):
    """What a board would start now."""
    command = [root / "usr/local/bin/chainage", "--version"]
    return SimpleNamespace(
        version=subprocess.run(command, capture_output=True, text=True).stdout.split()[-1],
        kernels={file.read_text() for file in root.glob("var/cache/chainage/*/kernel")},
        releases=sorted(folder.name for folder in root.glob("opt/chainage/releases/*")),
        kept={name: (root / name).read_text() for name in KEPT if (root / name).exists()},
        enabled=sorted(link.name for link in (root / WANTED).iterdir()),
    )


def test_a_board_is_installed_upgraded_and_rolled_back_and_keeps_what_is_its_own(tmp_path):
    root = tmp_path / "a board"
    done = install(bundle(tmp_path / "first", "1", pip=pip_wheel()), root)
    assert done.returncode == 0, done.stderr
    first = seen(root)
    assert (first.version, first.kernels, len(first.enabled)) == ("1", {"1"}, 4)
    assert (root / "etc/systemd/system/multi-user.target.wants/chainage.target").is_symlink()
    config = load_config(root / "etc/chainage/chainage.toml")
    paths = [config.state_dir, config.record.dir, *(port.device for port in config.port)]
    assert all(path.startswith(f"{root}/") for path in paths)
    if os.geteuid() == 0:
        owner = (root / "var/lib/chainage/state").stat().st_uid
        assert owner != 0 and f"chainage:x:{owner}:" in (root / "etc/passwd").read_text()

    for name, text in KEPT.items():
        (root / name).write_text(text)
    (root / WANTED / "chainage-cab.service").unlink()
    (root / "opt/chainage/releases/2/bin").mkdir(parents=True)  # left by a power cut
    assert install(bundle(tmp_path / "second", "2"), root).returncode == 0
    second = seen(root)
    assert (second.version, second.kernels, second.releases) == ("2", {"2"}, ["1", "3"])
    assert second.kept == KEPT and "chainage-cab.service" not in second.enabled

    refused = install(bundle(tmp_path / "third", "3", refuses=True), root)
    assert refused.returncode == 2 and "Nothing was changed" in refused.stderr
    assert seen(root) == second

    assert install(tmp_path / "second", root, "--rollback").returncode == 0
    back = seen(root)
    assert (back.version, back.kernels, back.kept) == ("1", {"1"}, KEPT)


def test_a_bundle_damaged_on_its_way_installs_nothing(tmp_path):
    folder = bundle(tmp_path / "bundle", "1")
    wheel = next(folder.glob("wheels/chainage-*"))
    wheel.write_bytes(wheel.read_bytes()[:-1])
    done = install(folder, tmp_path / "root")
    assert done.returncode == 2 and "is damaged" in done.stderr
    assert not [path for path in (tmp_path / "root").rglob("*") if not path.is_dir()]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--python", "false"], "is not Python 3.11"),
        (["--rollback"], "no earlier release"),
        (["--force"], "unknown option"),
    ],
)
def test_a_bad_option_is_named(tmp_path, words, cause):
    done = install(bundle(tmp_path / "bundle", "1"), tmp_path / "root", *words)
    assert done.returncode == 2 and cause in done.stderr
