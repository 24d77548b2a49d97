"""Running a script with this checkout or with release 1.0.0, which comes from git's history."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
COMMIT = "13cbc67"


def is_in_history():
    command = ["git", "-C", ROOT, "cat-file", "-e", COMMIT]
    return subprocess.run(command, capture_output=True).returncode == 0


@functools.cache
def exported():
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(
        ["git", "-C", ROOT, "archive", COMMIT, "beam_lp", "pipelines"]
    )
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder


def number_from(script, *arguments, is_release=False, **environment):
    """What a script prints. A package in its working folder comes before an installed one."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    folder = exported().name if is_release else ROOT
    return float(subprocess.check_output(command, cwd=folder, env=os.environ | environment))
