"""The pages of docs/, taken apart so that tests can hold them to the code."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.daemon import DEADLINE_S
from tests.support.needs import ROOT


def page(name):
    [path] = ROOT.glob(f"docs/*/{name}.md")
    return path.read_text()


def blocks(name, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page(name), re.M | re.S)
    assert found
    return found


def table(name, first_heading):
    """The cells, without backticks around them, of all the page's tables that start with this heading."""
    found = re.findall(rf"^\| {first_heading} \|.*\n\|-.*\n((?:\|.*\n)+)", page(name), re.M)
    assert found
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in "".join(found).splitlines()]


def shell(script, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command, env = ["bash", "-eo", "pipefail", "-c", script], os.environ | {"PATH": path}
    done = subprocess.run(
        command, cwd=folder, env=env, capture_output=True, text=True, timeout=2 * DEADLINE_S
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
