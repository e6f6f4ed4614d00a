"""`unslip evaluate` on every rover and base pair, with RTKLIB 2.4.3 and 2.5, as a Markdown table."""

import argparse
import json
import os
import shlex
import sys
import tempfile
from pathlib import Path

from tests.support.daemon import unslip
from tests.support.needs import recording
from unslip.offline.evaluate.options import standard_settings

PAIRS = {
    "f9p_trees": ("ubx/f9p_trees_rover.ubx", "ubx/f9p_trees_base.ubx"),
    "m8p_walk": ("ubx/m8p_walk_rover.ubx.gz", "ubx/m8p_walk_base.ubx.gz"),
    "x5_town": ("rinex/x5_town_rover.obs.gz", "rinex/x5_town_base.obs.gz", "rinex/x5_town.nav"),
    "x5_car": ("rinex/x5_car_rover.obs", "rinex/x5_car_base.obs", "rinex/x5_car.nav"),
}


def environments(folder):
    program = folder / "rnx2rtkp"
    command = shlex.join([sys.executable, str(Path(__file__).with_name("rnx2rtkp.py"))])
    program.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    program.chmod(0o755)
    return {"2.4.3": os.environ, "2.5": os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}}


def own_settings(folder, lines):
    """The six settings of `unslip evaluate`, each with these lines more."""
    for number, setting in enumerate(standard_settings()):
        path = folder / f"{number}.conf"
        path.write_text("\n".join([*map("=".join, setting.options.items()), *lines, ""]))
        yield from ("--rtklib-config", path)


def cells(found):
    def change(cell):
        return " → ".join(cell(found[side]) for side in ("untouched", "repaired"))

    gains = [
        (one["repaired"]["fixed"] - one["untouched"]["fixed"]) / one["epochs"] for one in found["settings"]
    ]
    return [
        change(lambda fixes: f"{fixes['fixed'] / found['epochs']:.1%}"),
        f"{100 * min(gains):+.0f} to {100 * max(gains):+.0f}",
        change(lambda fixes: f"{fixes['longest_refix_s'] or 0:.0f} s"),
        f"{found['disagreeing']} of {found['both_fixed']}",
        found["verdict"],
    ]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.fixes", description=__doc__)
    parser.add_argument("--pairs", nargs="+", choices=PAIRS, default=PAIRS)
    parser.add_argument("--versions", nargs="+", choices=("2.4.3", "2.5"), default=("2.4.3", "2.5"))
    parser.add_argument("--set", nargs="+", metavar="OPTION=VALUE", help="more options for RTKLIB")
    given, options = parser.parse_known_args()  # the rest go to `unslip evaluate`
    print(
        "| Pair | RTKLIB | Fixed epochs | Change by setting | Longest time to refix | Disagreeing | Verdict |"
    )
    print("|---|---|--:|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options += own_settings(folder, given.set) if given.set else []
        for pair in given.pairs:
            rover, base, *nav = map(recording, PAIRS[pair])
            for version in given.versions:
                arguments = rover, base, *(["--nav", *nav] if nav else []), *options, "--json"
                done = unslip("evaluate", *arguments, env=environments(folder)[version], timeout=None)
                if done.returncode:
                    sys.exit(done.stderr)
                print(
                    f"| `{pair}` | {version} |", " | ".join(cells(json.loads(done.stdout))), "|", flush=True
                )


if __name__ == "__main__":
    main()
