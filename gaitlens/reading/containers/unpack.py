"""The size limits, and gzip within them."""

import gzip
import io
import os
import zlib
from pathlib import Path

from gaitlens.errors import RefusalError

MOST_SENT_BYTES = 100 * 2**20
MOST_UNPACKED_BYTES = 500 * 2**20
RECORDING = "recording"
_KEPT_AT_ONCE_BYTES = 16 * 2**20


def too_large(expected: str = RECORDING) -> RefusalError:
    if expected != RECORDING:
        return RefusalError("too_large", f"The file is over 100 MB, so it is no {expected}. Check the path.", 413)
    return RefusalError(
        "too_large", "The file is over the limit of 100 MB as sent or 500 MB unpacked. Cut it into single walks.", 413
    )


def load(source: bytes | str | os.PathLike[str], expected: str = RECORDING) -> bytes:
    """The bytes of a file, without reading past the limit. `expected` is its kind, such as "cohort list"."""
    if isinstance(source, bytes | bytearray | memoryview):
        content = bytes(source)
    else:
        try:
            with Path(source).open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                if size > MOST_SENT_BYTES:
                    raise too_large(expected)
                content = file.read((size or MOST_SENT_BYTES) + 1)  # a pipe has no size
        except OSError as error:
            what = "file" if expected == RECORDING else expected
            message = f"The {what} cannot be opened: {error.strerror}. Check the path."
            raise RefusalError("unreadable_file", message, 400) from None
    if len(content) > MOST_SENT_BYTES:
        raise too_large(expected)
    return content


def unpack(content: bytes) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            start = stream.read(_KEPT_AT_ONCE_BYTES)
            size = len(start)
            # Measure the rest before keeping any of it.
            while part := stream.read(2**20):
                size += len(part)
                if size > MOST_UNPACKED_BYTES:
                    raise too_large()
            if size == len(start):
                return start
            stream.seek(0)
            return stream.read(size)
    except (EOFError, OSError, zlib.error):
        raise RefusalError(
            "truncated", "The gzip file is cut short or damaged. Copy or export it again.", 400
        ) from None
