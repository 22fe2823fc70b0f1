"""CAN frames as readings. Live or logged, a frame is a line as candump writes it: `can0 123#AB`."""

import re

from msgspec import Struct, field

from drivers.canbus.dbc import EXTENDED, Message, messages_of
from drivers.decoder import LineDecoder
from drivers.errors import require_extra
from drivers.readings import Reading
from drivers.rig import SignalMap
from drivers.signals import SignalReader, SignalState, Values

# As `candump -l` writes it, with a second # and a digit of flags for CAN FD, or as it prints it.
FRAME = re.compile(
    rb"\s*(?P<sender>(?:\S+\s+)?(?P<id>[0-9A-F]{3}|[0-9A-F]{8}))(?:#(?:#[0-9A-F])?|\s+\[\d+\]\s*)"
    rb"(?:(?P<data>(?:[0-9A-F]{2} ?){0,64})(?:_[0-9A-F])?(?:\s+[RT])?|R\d?(?: [RT])?)\s*",
    re.IGNORECASE,
).fullmatch
ERROR_FRAME = 1 << 29
# Two units may send one message. The second is heard once the first is silent for this long.
TAKE_OVER_S = 1.0


def frame_line(identifier: int, is_extended: bool, data: bytes) -> bytes:
    return b"%0*X#%b\n" % (8 if is_extended else 3, identifier, data.hex().upper().encode())


class _Memory(Struct):
    signals: SignalState = field(default_factory=SignalState)
    senders: dict[int, tuple[bytes, float]] = {}  # of each signal: who last gave a value, and when


class CanDecoder(LineDecoder):
    max_line_bytes = 300

    def __init__(self, port: int, signal_map: SignalMap) -> None:
        super().__init__(port)
        self.memory = _Memory()
        self.messages = messages_of(signal_map)
        self.heard: set[int] = set()  # the signals that have come, with a value or with none
        fields = [each for message in self.messages for each in message.fields]
        wraps = {each.number: each.wraps_at for each in fields}
        self._reader = SignalReader(signal_map.signals, port, wraps)
        self._unreadable = require_extra("cantools", "can").database.DecodeError

    def break_off(self) -> None:
        super().break_off()
        # A tag that was passed meanwhile is not passed now.
        self.memory.signals.tag = None

    def _line(self, line: bytes, t: float) -> list[Reading]:
        if (frame := FRAME(line)) is None:
            self.counts.noise_bytes += len(line)
            self.counts.torn += 1
            return []
        identifier = int(frame["id"], 16)
        if identifier >= ERROR_FRAME:
            self.counts.bad_check += 1
            return []
        identifier |= EXTENDED * (len(frame["id"]) > 3)
        for message in self.messages if frame["data"] else ():
            if not (identifier ^ message.identifier) & message.mask:
                return self._read(message, frame["sender"], frame["data"], t)
        self.counts.unused += 1
        return []

    def _read(self, message: Message, sender: bytes, data: bytes, t: float) -> list[Reading]:
        try:
            raws = message.layout.decode(
                bytes.fromhex(data.decode()), False, scaling=False, allow_truncated=True
            )
        except self._unreadable:
            # A page of a multiplexed message that the DBC does not describe.
            self.counts.unused += 1
            return []
        values: Values = {}
        for each in message.fields:
            if (raw := raws.get(each.layout.name)) is None:
                continue
            self.heard.add(each.number)
            chosen, heard_at = self.memory.senders.get(each.number, (sender, t))
            if sender == chosen or t - heard_at > TAKE_OVER_S:
                values[each.number] = each.value(raw)
                if values[each.number] is not None:
                    self.memory.senders[each.number] = sender, t
        readings = self._reader.readings(values, t, self.memory.signals)
        self.counts.sentences += 1
        self.counts.impossible += self._reader.impossible
        self._reader.impossible = 0
        return readings
