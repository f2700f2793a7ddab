"""Runs a command, and turns a user's mistake into one message and exit status 2."""

from __future__ import annotations

import contextlib
import importlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ..messages import HepbeltWarning
from ..termination import orderly_termination

# The module that has `run_<command>`. It is imported only when it is needed.
_COMMANDS = dict.fromkeys(["interval", "belt", "gaussian", "binomial"], "single")
_COMMANDS |= dict.fromkeys(
    ["limits", "combine", "scan", "diagnose", "region", "measure", "study", "model"], "searches"
)


def _say(message: str) -> None:
    print(f"hepbelt: {message}", file=sys.stderr, flush=True)


class _Notices(logging.Handler):
    """Says each one once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            _say(message)


@contextlib.contextmanager
def _messages_to_stderr() -> Iterator[None]:
    def show(message: Any, *_: Any, **__: Any) -> None:
        _say(f"warning: {message}")

    logger, notice = logging.getLogger("hepbelt"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(notice)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", HepbeltWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(notice)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    status = 0
    try:
        from .arguments import build_parser

        arguments = vars(build_parser().parse_args(argv))
        command = arguments.pop("command")
        module = importlib.import_module(f".{_COMMANDS[command]}", __package__)
        with orderly_termination(), _messages_to_stderr():
            status = getattr(module, f"run_{command}")(arguments) or 0
        sys.stdout.flush()
    except BrokenPipeError:  # as in `hepbelt ... | head`; files are written before the table
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, OSError, ImportError) as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    return status
