"""One line of the doctor's answer."""

from typing import Literal, NamedTuple

# FAIL: the train should not leave like this.
Level = Literal["ok", "warn", "FAIL"]


class Finding(NamedTuple):
    level: Level
    subject: str
    detail: str

    def __str__(self) -> str:
        # A loop's name comes off the wire, and must not steer the terminal.
        text = f"{self.level:5} {self.subject}: {self.detail}"
        return "".join(letter if letter.isprintable() else "?" for letter in text)
