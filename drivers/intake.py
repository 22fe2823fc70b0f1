"""A tick's bytes from all ports as readings, in the same way live and from a recording."""

from collections.abc import Iterable

import msgspec

from drivers.decoder import Decoder
from drivers.readings import Reading

# Bytes that arrived: the port's number, the time in nanoseconds, and the bytes. No bytes at all
# mark a break, after which the stream does not continue what came before.
Chunk = tuple[int, int, bytes]

# The name under which a recording holds the snapshot.
ATTACHMENT = "decoders"


class Intake:
    def __init__(self, ports: int = 0) -> None:
        self.decoders = [Decoder(port) for port in range(ports)]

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
        return msgspec.msgpack.encode([decoder.snapshot() for decoder in self.decoders])

    @classmethod
    def restored(cls, snapshot: bytes) -> "Intake":
        """Another version's snapshot gives fresh decoders, which costs one sentence a port."""
        try:
            states = msgspec.msgpack.decode(snapshot, type=list[bytes])
            intake = cls(len(states))
            for decoder, state in zip(intake.decoders, states, strict=True):
                decoder.restore(state)
        except msgspec.DecodeError:
            return cls()
        return intake
