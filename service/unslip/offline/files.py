"""Write a file so that it is whole or absent, and never in place of an input."""

import contextlib
import gzip
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from unslip.pipeline.input_files import holds_gnss_data
from unslip_drivers.errors import UserError

_DESCRIPTOR_FOLDERS = ("/dev", "/dev/fd")  # /dev/stdout may stand for a file that the shell appends to


def refuse_overwriting(target: Path, others: Iterable[Path], role: str = "an input") -> None:
    """Raise UserError if `target` is one of `others`, under any name."""
    if target.is_char_device():
        return
    for other in others:
        both_exist = target.exists() and other.exists()
        if target.samefile(other) if both_exist else os.path.realpath(target) == os.path.realpath(other):
            raise UserError(f"cannot write to {target}: it is the same file as {role}, {other}")


def refuse_replacing_a_log(target: Path) -> None:
    """For a page or a list of events: one typing slip must not cost a recording."""
    if not target.is_file() or str(target.parent) in _DESCRIPTOR_FOLDERS:
        return
    try:
        if not holds_gnss_data(target):
            return
        cause = "it is a GNSS log"
    except UserError as error:
        cause = f"it may be a GNSS log ({error})"
    raise UserError(f"cannot write to {target}: {cause}; choose another name")


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Callable[[bytes], None]]:
    """Give a function that writes. The file takes its name only if the block ends without an exception.

    A name that ends in .gz is compressed. A pipe or device is written directly.
    """
    target = Path(os.path.realpath(path))
    is_direct = path.exists() and (not path.is_file() or str(path.parent) in _DESCRIPTOR_FOLDERS)
    draft = path if is_direct else target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    with _naming(path):
        file = draft.open("ab" if is_direct else "xb")
    sink = gzip.GzipFile("", "wb", 6, file, mtime=0) if path.suffix == ".gz" else file

    def write(data: bytes) -> None:
        try:
            sink.write(data)
        except OSError as error:
            raise _failure(path, error) from None

    try:
        yield write
        with _naming(path):
            if sink is not file:
                sink.close()
            file.flush()
            if not is_direct:
                os.fsync(file.fileno())
                if target.exists():
                    shutil.copymode(target, draft)
                draft.replace(target)
    finally:
        for opened in (sink, file):
            with contextlib.suppress(OSError):
                opened.close()
        if not is_direct:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _failure(path, error) from None


def _failure(path: Path, error: OSError) -> UserError:
    return UserError(f"cannot write {path}: {error.strerror}")
