"""Writing a file so that a half-written one never stands under its name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gaitlens.errors import RefusalError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once the block has ended without error."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise RefusalError(
            "unwritable_file", f"{path} cannot be written: {error.strerror}. Choose another path."
        ) from None


def write_whole(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
