import errno
import json
import os
import random
import threading
import time

import pytest
from mcap.reader import make_reader

from drivers.errors import InputError
from drivers.recording import layout, reader, recorder
from drivers.recording.folder import Folder
from drivers.recording.layout import Start
from drivers.recording.reader import Part, Recording
from drivers.recording.recorder import Recorder
from drivers.recording.ticks import ticks

START = Start({"run": "r"}, {"map": b"the map"})


def second(t, size=20):
    noise = random.Random(t).randbytes(size)
    return [("/port/0", t * 10**9, noise), ("/position", t * 10**9, b'{"t": %d}' % t)]


def written(folder, seconds, closed=True):
    files = Folder(folder, 10**6, "position", {})
    files.begin(START, None, second(0))
    ends = [files.path.stat().st_size]
    for t in range(1, seconds):
        files.append(second(t))
        ends.append(files.path.stat().st_size)
    path = files.path
    files.finish() if closed else files.give_up(OSError())
    return path, ends


def times(path):
    return [tick.t for part in Recording(path).parts() for tick in ticks(part)]


def test_a_file_cut_at_any_byte_gives_every_second_that_was_synced(tmp_path):
    path, ends = written(tmp_path, 4)
    content = path.read_bytes()
    for size in range(ends[0], len(content), 7):
        for tail in (b"", bytes(300)):
            path.write_bytes(content[:size] + tail)
            synced = sum(end <= size for end in ends)
            assert times(path) in (list(range(synced)), list(range(synced + 1)))


@pytest.mark.parametrize("closed", [True, False])
def test_a_flipped_bit_is_never_read_as_data(tmp_path, caplog, closed):
    path, ends = written(tmp_path, 4, closed)
    content, chance = path.read_bytes(), random.Random(1)
    whole = list(ticks(Part(path)))
    for at in range(0, len(content), 2):
        damaged = bytearray(content)
        damaged[at] ^= 1 << chance.randrange(8)
        path.write_bytes(damaged)
        caplog.clear()
        read = []
        try:
            for part in Recording(path).parts():
                assert part.attachments["map"] == b"the map"
                read += ticks(part)
        except InputError as error:
            assert error.path == path
        else:
            assert str(path) in caplog.text
            assert len(read) >= (4 if closed else sum(end <= at for end in ends))
            assert len(read) >= 2
        assert read == whole[: len(read)]


@pytest.mark.parametrize("closed", [True, False])
def test_salvage_gives_every_second_but_the_damaged_one_and_says_so(tmp_path, closed):
    path, ends = written(tmp_path, 6, closed)
    content = path.read_bytes()
    for at in range(ends[0], ends[3], 5):
        path.write_bytes(content[:at] + bytes([content[at] ^ 0xFF]) + content[at + 1 :])
        recording = Recording(path, salvage=True)
        read = [tick.t for part in recording.parts() for tick in ticks(part)]
        hit = sum(end <= at for end in ends)
        assert read in ([t for t in range(6) if t != hit], list(range(6))), at
        assert len(recording.flaws) >= 1
        assert len(read) == 6 or "is damaged" in recording.flaws[0].cause


def test_salvage_does_not_take_the_index_for_more_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_RESUMES", 4)
    path, ends = written(tmp_path, 9)
    content = path.read_bytes()
    path.write_bytes(content[: ends[8] - 4] + b"four" + content[ends[8] :])
    recording = Recording(path, salvage=True)
    assert [len(list(ticks(part))) for part in recording.parts()] == [9]
    assert len(recording.flaws) == 1


def test_salvage_goes_on_past_a_damaged_map_and_a_file_with_a_damaged_start(tmp_path):
    (first, _), (second, ends), _ = (written(tmp_path, 3) for _ in range(3))
    first.write_bytes(first.read_bytes().replace(b"the map", b"the mop"))
    content = second.read_bytes()
    at = content.index(b"zstd") + 30
    second.write_bytes(content[:at] + bytes(ends[0] - at) + content[ends[0] :])
    recording = Recording(tmp_path, salvage=True)
    parts = [(part.attachments, len(list(ticks(part)))) for part in recording.parts()]
    assert parts == [({}, 3), ({"map": b"the map"}, 3)]
    assert {flaw.path for flaw in recording.flaws} == {first, second}


def test_other_tools_can_open_a_recording_by_its_index(tmp_path):
    with written(tmp_path, 3)[0].open("rb") as file:
        found = list(make_reader(file, validate_crcs=True).iter_messages(["/position"]))
    assert [json.loads(message.data)["t"] for _, _, message in found] == [0, 1, 2]
    assert (found[0][0].encoding, found[0][1].message_encoding) == ("jsonschema", "json")


def test_a_newer_recording_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(layout, "VERSION", 2)
        path, _ = written(tmp_path, 1)
    with pytest.raises(InputError, match=r"version 2\. Upgrade"):
        times(path)


def test_the_oldest_by_counter_go_first_and_the_folder_never_outgrows_its_size(tmp_path):
    (tmp_path / "notes.txt").write_text("not the recorder's")
    files = Folder(tmp_path, 200_000, "position", {})
    for t in range(150):
        if t == 0 or files.is_due_for_a_new_file:
            files.begin(START, None, second(t, 4000))
        else:
            files.append(second(t, 4000))
        # A clock that runs backwards.
        os.utime(files.path, (1e9 - t, 1e9 - t))
        assert sum(file.stat().st_size for file in tmp_path.glob("*.mcap")) <= 200_000
    files.finish()
    kept = times(tmp_path)
    assert kept == list(range(150 - len(kept), 150))
    assert len(kept) > 25
    assert (tmp_path / "notes.txt").exists()


class Loop:
    """Ticks a recorder that syncs at every frame."""

    def __init__(self, folder, max_mb=1):
        self.t = 0
        self.recorder = Recorder(folder, max_mb, "position", lambda: START)

    def until(self, condition):
        deadline = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < deadline
            self.recorder.add_frame(self.t, {"t": self.t})
            self.t += 1
            time.sleep(0.01)


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(recorder, "SYNC_S", 0)
    monkeypatch.setattr(recorder, "RETRY_S", 0.02)


def test_a_full_disk_costs_the_oldest_recordings_and_leaves_a_marked_gap(
    tmp_path, monkeypatch, hasty
):
    def no_space(_):
        if oldest[1].exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    oldest = [written(tmp_path, 1)[0] for _ in range(5)]
    monkeypatch.setattr(os, "fsync", no_space)
    loop = Loop(tmp_path)
    loop.until(lambda: loop.recorder.failing == "No space left on device")
    loop.until(lambda: loop.recorder.failing is None)
    loop.recorder.close()
    assert [file.exists() for file in oldest] == [False, False, True, True, True]
    assert list(Recording(tmp_path).parts())[3].opening.gap.cause == "No space left on device"


def test_a_disk_that_blocks_holds_up_nothing_and_leaves_a_marked_gap(tmp_path, monkeypatch, hasty):
    free = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: free.wait())
    loop = Loop(tmp_path)
    loop.until(lambda: loop.t > 20)
    assert loop.recorder.failing == recorder.BLOCKED
    free.set()
    loop.until(lambda: loop.recorder.failing is None and loop.recorder.path.name.endswith("2.mcap"))
    loop.recorder.close()
    before, after = map(Part, sorted(tmp_path.iterdir())[:2])
    assert after.opening.gap.after_t == list(ticks(before))[-1].t < 20 < after.start_t


def test_too_small_a_folder_is_said_to_be_so(tmp_path, hasty):
    loop = Loop(tmp_path, max_mb=0.01)
    loop.until(lambda: "max_mb must be above" in (loop.recorder.failing or ""))
    loop.recorder.close()
