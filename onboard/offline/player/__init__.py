"""Plays a journey, a recording or a file of frames on the driver's display."""

import threading
import webbrowser
from pathlib import Path

from onboard.cab.service import serve
from onboard.offline.frame_source import open_frames, with_advice
from onboard.offline.player.feed import PlayerFeed


def play(
    journey: Path,
    *,
    map_path: Path | None = None,
    train_path: Path | None = None,
    limits_path: Path | None = None,
    route_path: Path | None = None,
    config_path: Path | None = None,
    advice_path: Path | None = None,
    http: str = "127.0.0.1:0",
    language: str = "en",
    max_clients: int = 4,
    open_browser: bool = False,
) -> None:
    """Print the page's address, and serve it until Ctrl-C or SIGTERM."""
    source = open_frames(
        journey,
        map_path=map_path,
        train_path=train_path,
        limits_path=limits_path,
        route_path=route_path,
        config_path=config_path,
    )
    feed = PlayerFeed(source, with_advice(source, journey, advice_path))
    serve(feed, http, language, max_clients, _open if open_browser else None)


def _open(url: str) -> None:
    # With some browsers the call returns only when the window is closed.
    threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
