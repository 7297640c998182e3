"""CURVE keys for a controller and its agents."""

import os
import shutil
from pathlib import Path

import zmq.auth
from zmq.utils import z85

from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import read_bytes

ALLOW_LIST = "authorized"


def make_keys(folder: Path) -> None:
    if any(folder.glob("*.key*")) or (folder / ALLOW_LIST).exists():
        raise InputError(f"{folder}: holds keys already; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    previous = os.umask(0o077)  # private from the moment that they exist
    try:
        for name in ("controller", "agent"):
            zmq.auth.create_certificates(folder, name)
        (folder / ALLOW_LIST).mkdir()
        shutil.copy(folder / "controller.key", folder / ALLOW_LIST)
    finally:
        os.umask(previous)


def load_key(path: Path) -> tuple[bytes, bytes]:
    """The public key, and the secret one or nothing."""
    try:
        # ZeroMQ reads the allow list by itself, so a key in a form that only we could read would fail later.
        data = read_bytes(path)
        if data.count(0) > len(data) // 4 or b"\r" in data.replace(b"\r\n", b""):
            raise ValueError("it was saved as UTF-16 or with old Mac line ends; copy the original file")
        public, secret = zmq.auth.load_certificate(path)
        if path.suffix == ".key_secret" and not secret:
            raise ValueError("it holds no secret key")
        if any(len(key) != 40 or not set(key) <= set(z85.Z85CHARS) for key in (public, secret or public)):
            raise ValueError("the key is damaged")
    except (OSError, ValueError, InputError) as error:
        raise InputError(f"{path}: expected a key from `slotpack keygen`, for authentication: {error}") from error
    return public, secret or b""
