"""A report on a map."""

from maps.railmap import RailMap


def summary(railmap: RailMap) -> str:
    length_km = sum(track.length_m for track in railmap.tracks) / 1000
    return (
        f"map {railmap.id}, {_count(len(railmap.lines), 'line')}, "
        f"{_count(len(railmap.tracks), 'track')}, {length_km:,.1f} km, "
        f"{_count(len(railmap.findings), 'finding')}"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
