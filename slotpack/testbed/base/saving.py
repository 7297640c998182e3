"""Writes results so that a full disk, a kill or a second command never costs earlier work."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from slotpack.testbed.base.errors import InputError


@contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    """A failed write says only "No space left on device"; this adds the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write, with the same suffix. It takes the place of `path` only once it is whole."""
    target = Path(os.path.realpath(path))  # a symbolic link stays one
    draft = target.with_name(f".part-{secrets.token_hex(4)}{target.suffix}")
    with naming_failures(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())  # some file systems report a full disk only now
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()


def save(path: Path, content: str | bytes) -> Path:
    """Write all of `content` or nothing. Text is UTF-8."""
    with replacing(path) as draft:
        draft.write_bytes(content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content)
    return path


def unused_folder(folder: Path, names: Iterable[str], stem: str) -> Path:
    """`folder` if it holds none of `names`, else a new `stem-N` inside it."""
    with naming_failures(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if not any((folder / name).exists() for name in names):
            return folder
        for number in count(2):
            with suppress(FileExistsError):
                (candidate := folder / f"{stem}-{number}").mkdir()
                break
    return candidate
