"""Serve the driver's display as a page for a browser. It advises and is not certified.

With no JOURNEY it shows the frames that the daemon, `brake` and `advise live` send. With one, it
plays it, with pause, seek and speed; a map and a train add the braking curves.
The page's address takes ?language=uk, and in the player ?at=SECONDS and ?paused.

Examples:
  chainage cab --language uk
  chainage cab journey.log --map line.map --train train.toml --open
"""

import argparse
from pathlib import Path

from drivers.errors import InputError

LISTEN = "127.0.0.1:4711"
HTTP = "127.0.0.1:4712"
LANGUAGES = ("en", "uk", "ru")
MAX_CLIENTS = 4
# Each costs the board fourteen requests a second.
MOST_CLIENTS = 64

LIVE_FLAGS = ("listen", "key_file")
PLAYER_FLAGS = ("train", "limits", "route", "advice", "open")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "journey",
        nargs="?",
        type=Path,
        metavar="JOURNEY",
        help="a journey, a recording or a file of position frames to play",
    )
    add("--http", default=HTTP, metavar="ADDR", help=f"the page (default: {HTTP}; port 0: any)")
    add("--language", choices=LANGUAGES, default="en", help="until the driver picks another")
    add(
        "--max-clients",
        type=int,
        default=MAX_CLIENTS,
        metavar="N",
        help=f"how many pages may be open at once, up to {MOST_CLIENTS} (default: {MAX_CLIENTS})",
    )
    add("--map", type=Path, help="the journey's map; live, limits from any other are not shown")
    add("--config", type=Path, metavar="TOML", help="to replay with; live, its [entry] is offered")
    add = parser.add_argument_group("live").add_argument
    add("--listen", metavar="ADDR", help=f"where the frames arrive (default: {LISTEN})")
    add("--key-file", type=Path, metavar="FILE", help="the frames' key, needed beyond loopback")
    add = parser.add_argument_group("with a JOURNEY").add_argument
    add("--train", type=Path, metavar="TOML", help="the train, for speed supervision")
    add("--limits", type=Path, metavar="CSV", help="temporary speed limits")
    add("--route", type=Path, metavar="CSV", help="the trip's route")
    add("--advice", type=Path, metavar="FRAMES", help="from `advise live`: a file or a recording")
    add("--open", action="store_true", help="open the page in a browser")


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.max_clients <= MOST_CLIENTS:
        raise InputError(f"--max-clients must be from 1 to {MOST_CLIENTS}.")
    if args.journey is None:
        _refuse(args, PLAYER_FLAGS, "needs a JOURNEY to play")
        _show_live(args)
    else:
        _refuse(args, LIVE_FLAGS, "is for the live display, and has no use with a JOURNEY")
        _play(args)
    return 0


def _refuse(args: argparse.Namespace, flags: tuple[str, ...], cause: str) -> None:
    for flag in flags:
        if getattr(args, flag):
            raise InputError(f"--{flag.replace('_', '-')} {cause}.")


def _show_live(args: argparse.Namespace) -> None:
    from onboard.cab.live import LiveFeed
    from onboard.cab.service import serve
    from onboard.config import load_config
    from onboard.frames.listener import Listener
    from onboard.frames.signing import read_key

    map_id = entries = None
    if args.config is not None and (config := load_config(args.config)).entry is not None:
        from onboard.daemon.entry import Entries

        entries = Entries(config, config.entry)
    if args.map is not None:
        from maps.file import load_map

        map_id = load_map(args.map).id
    with Listener(args.listen or LISTEN, read_key(args.key_file)) as listener:
        print(f"Frames are expected on {listener.address}")
        serve(
            LiveFeed(listener, map_id), args.http, args.language, args.max_clients, entries=entries
        )


def _play(args: argparse.Namespace) -> None:
    from onboard.offline.player import play
    from onboard.train.braked import braked_train
    from onboard.train.description import read_train

    if args.train is not None:
        braked_train(read_train(args.train), args.train).say_assumptions(args.train)
    play(
        args.journey,
        map_path=args.map,
        train_path=args.train,
        limits_path=args.limits,
        route_path=args.route,
        config_path=args.config,
        advice_path=args.advice,
        http=args.http,
        language=args.language,
        max_clients=args.max_clients,
        open_browser=args.open,
    )
