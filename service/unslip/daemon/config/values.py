"""Values that several tables hold: names, paths and secrets."""

import dataclasses
import os
import re
from pathlib import Path
from typing import TypeVar

from unslip_drivers.errors import UserError
from unslip_drivers.links.address import (
    InputAddress,
    OutputAddress,
)

LONGEST_SECRET_BYTES = 8192
NAME = "[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"  # safe in a topic, a label and a file's name
NAME_RULE = "1 to 64 letters, digits, '_', '-' or '.', starting with a letter or digit"
_Address = TypeVar("_Address", bound=InputAddress | OutputAddress)


def read_secret(setting: str, variable: str | None, file_name: str | None, folder: Path) -> str | None:
    """No error repeats the setting's value: it may be the password itself, put there by mistake."""
    if variable and file_name:
        raise UserError(f"{setting}_env and {setting}_file cannot both be given")
    if variable:
        source, data = f"{setting}_env names a variable that", os.fsencode(os.environ.get(variable, ""))
    elif file_name:
        source = f"{setting}_file names a file that"
        try:
            with path_in(folder, file_name).open("rb") as file:
                data = file.read(LONGEST_SECRET_BYTES + 1)
        except OSError as error:
            raise UserError(f"{source} cannot be read: {error.strerror}") from None
    else:
        return None
    secret = data.decode("utf-8-sig", "replace").rstrip("\r\n")
    if not secret:
        raise UserError(f"{source} is empty{' or not set' if variable else ''}")
    if len(data) > LONGEST_SECRET_BYTES or re.search("[\0\r\n\ufffd]", secret):
        raise UserError(f"{source} must hold one line of UTF-8, of at most {LONGEST_SECRET_BYTES} bytes")
    return secret


def readable(setting: str, folder: Path, name: str) -> Path:
    path = path_in(folder, name)
    try:
        path.open("rb").close()
    except OSError as error:
        raise UserError(f"{setting}: cannot read {path}: {error.strerror}") from None
    return path


def rooted(address: _Address, folder: Path) -> _Address:
    changes = {
        name: path_in(folder, path) for name in ("path", "ca_file") if (path := getattr(address, name, None))
    }
    return dataclasses.replace(address, **changes)  # type: ignore[arg-type]


def path_in(folder: Path, name: str | Path) -> Path:
    return folder / os.path.expanduser(name)  # noqa: PTH111 (never raises)
