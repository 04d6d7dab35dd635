"""Sending a runner's messages, so that their large arrays are not copied on the way."""

import os
import pickle
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from ..user import pickles

_LARGE_BYTES = 1 << 16


class _Parted(NamedTuple):
    """A pickle that lacks its large arrays. Their bytes follow it, with these `sizes`."""

    rest: bytes
    sizes: list[int]


def send(connection: Connection, message: Any) -> None:
    large: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if is_large := (content := buffer.raw()).nbytes >= _LARGE_BYTES:
            large.append(content)
        return not is_large

    rest = pickles.dumps(message, stays_inside)
    if large:
        rest = pickle.dumps(_Parted(rest, [part.nbytes for part in large]))
    connection.send_bytes(rest)
    for part in large:
        while part:
            part = part[os.write(connection.fileno(), part) :]


def receive(connection: Connection) -> Any:
    """Wait for the next message. Raises EOFError if the other end closes before it is whole."""
    if not isinstance(message := connection.recv(), _Parted):
        return message
    parts = [np.empty(size, np.uint8).data for size in message.sizes]
    for part in parts:
        while part:
            if not (count := os.readv(connection.fileno(), [part])):
                raise EOFError
            part = part[count:]
    return pickle.loads(message.rest, buffers=parts)
