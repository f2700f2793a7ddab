"""Runs Python and the command in new processes, as users do."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parent.parent


def copy_package(folder):
    """Without its compiled kernels."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(PROJECT / "hepbelt", folder / "hepbelt", ignore=ignore)
    return folder


def start(*arguments, cwd=None, **variables):
    """Python with these arguments and further environment variables."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in variables.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, status=0):
    """Its standard output and error. The timeout only keeps a hang from stopping the suite."""
    with process:
        try:
            out, err = process.communicate(timeout=600)
        finally:
            process.kill()
    assert process.returncode == status, out + err
    return out, err


def python(*arguments, status=0, **options):
    return finish(start(*arguments, **options), status)
