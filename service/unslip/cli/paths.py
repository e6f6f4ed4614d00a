"""File names on the command line. Whether a file can be read or written shows when it is opened."""

import sys
from pathlib import Path

import click


class _File(click.Path):
    def __init__(self, dash: str) -> None:
        super().__init__(readable=False)
        self._dash = dash

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        name = str(value)
        if "://" in name:
            self.fail(f"{name} is a URL, not a file; URLs go with 'unslip run --input'", param, ctx)
        if not name or name.endswith("/"):  # Path would drop the slash, and so name a file
            self.fail(f"'{name}' is not a file's name", param, ctx)
        return Path(self._dash if name == "-" else name)


INPUT_FILE, OUTPUT_FILE = _File(dash="/dev/stdin"), _File(dash="/dev/stdout")


def output_folder(name: str) -> Path:
    if name in ("", "-") or "://" in name:
        raise click.UsageError(f"'{name}' is not a folder's name")
    return Path(name)


def is_stdout(path: Path) -> bool:
    """Whether what is printed would end up in this file."""
    stdout = Path("/dev/stdout")
    return not sys.stdout.isatty() and stdout.exists() and path.samefile(stdout)
