"""A tick's bytes from all ports as readings, in the same way live and from a recording."""

from collections.abc import Iterable, Sequence

import msgspec

from drivers.decoder import Decoder
from drivers.gpsd import GpsdDecoder
from drivers.readings import Reading
from drivers.rig import SignalMap

# Bytes that arrived: the port's number, the time in nanoseconds, and the bytes. No bytes at all
# mark a break, after which the stream does not continue what came before.
Chunk = tuple[int, int, bytes]

# The name under which a recording holds the snapshot.
ATTACHMENT = "decoders"


def decoder_for(scheme: str, port: int, signal_map: SignalMap) -> Decoder:
    if scheme == "can":
        from drivers.canbus.decoder import CanDecoder

        return CanDecoder(port, signal_map)
    return GpsdDecoder(port) if scheme == "gpsd" else Decoder(port)


class _Snapshot(msgspec.Struct):
    states: list[bytes]
    schemes: Sequence[str]
    signal_map: SignalMap


class Intake:
    def __init__(self, schemes: Sequence[str] = (), signal_map: SignalMap | None = None) -> None:
        self._schemes, self._signal_map = schemes, signal_map or SignalMap()
        self.decoders = [
            decoder_for(scheme, port, self._signal_map) for port, scheme in enumerate(schemes)
        ]

    def readings(self, chunks: Iterable[Chunk], now: float) -> list[Reading]:
        readings: list[Reading] = []
        for port, t_ns, data in chunks:
            while port >= len(self.decoders):
                self.decoders.append(Decoder(len(self.decoders)))
            if data:
                readings += self.decoders[port].feed(data, t_ns / 1e9)
            else:
                self.decoders[port].break_off()
        for decoder in self.decoders:
            readings += decoder.poll(now)
        return readings

    def snapshot(self) -> bytes:
        states = [decoder.snapshot() for decoder in self.decoders]
        return msgspec.msgpack.encode(_Snapshot(states, self._schemes, self._signal_map))

    @classmethod
    def restored(cls, snapshot: bytes, signal_map: SignalMap | None = None) -> "Intake":
        """Another version's snapshot gives fresh decoders, which costs one sentence a port.

        A `signal_map` with a DBC file stands in for the recorded one.
        """
        try:
            saved = msgspec.msgpack.decode(snapshot, type=_Snapshot | list[bytes])
        except msgspec.DecodeError:
            return cls()
        if isinstance(saved, list):
            saved = _Snapshot(saved, ["serial"] * len(saved), SignalMap())
        chosen = signal_map if signal_map and signal_map.dbc else saved.signal_map
        intake = cls(saved.schemes, chosen)
        try:
            for decoder, state in zip(intake.decoders, saved.states, strict=False):
                decoder.restore(state)
        except msgspec.DecodeError:
            return cls(saved.schemes, chosen)
        return intake
