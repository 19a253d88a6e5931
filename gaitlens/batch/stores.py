"""Object stores, through fsspec. Only commands open an address: the service and the Python functions never do."""

import io
import posixpath
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from glob import has_magic
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeVar

from gaitlens.errors import RefusalError

_ADDRESS = re.compile(r"(?P<root>(?P<scheme>[A-Za-z][\w+.-]+)://[^/]*)(?P<key>.*)", re.DOTALL)
_PATIENCE_S = 30.0
_FIRST_PAUSE_S = 0.25
_BLOCK_BYTES = 2**18
# What stores call the thing that changes with an object's content, the surest first.
_VERSIONS = ("ETag", "etag", "generation", "LastModified", "last_modified", "updated", "mtime", "created")
_NO_BUCKET = re.compile(r"(bucket|container) does not exist|Invalid bucket name")
# By name, since each store's library has errors of its own.
_NO_KEYS = re.compile(r"Credential|Authentication|ProfileNotFound|Token")
Result = TypeVar("Result")


class StoreError(Exception):
    """A fault of the store, which ends a job. It is no RefusalError, so that no reader takes it for a file's fault."""


@contextmanager
def store_errors_as_refusals() -> Iterator[None]:
    try:
        yield
    except StoreError as error:
        raise RefusalError(*error.args) from None


def is_address(text: str) -> bool:
    return _ADDRESS.fullmatch(text) is not None


@dataclass(frozen=True)
class Entry:
    """An object as a listing gives it. `stamp` changes whenever its content may have."""

    url: "Url"
    size_bytes: int
    stamp: str


@dataclass(frozen=True)
class Url:
    """An object or a folder in a store, with the few parts of `Path` that a job needs.

    A missing object is a FileNotFoundError. Any other fault is tried again if it may pass, and is then a StoreError.
    """

    root: str
    key: str

    @classmethod
    def of(cls, address: str) -> "Url":
        found = _ADDRESS.fullmatch(address)
        assert found
        return cls(found["scheme"].lower() + found["root"][len(found["scheme"]) :], found["key"].strip("/"))

    def __str__(self) -> str:
        return f"{self.root}/{self.key}"

    def __truediv__(self, relative: str) -> "Url":
        return Url(self.root, posixpath.normpath(posixpath.join("/", self.key, relative)).lstrip("/"))

    @property
    def name(self) -> str:
        return posixpath.basename(self.key)

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.key).suffix

    @property
    def parent(self) -> "Url":
        return Url(self.root, posixpath.dirname(self.key))

    @property
    def fixed_part(self) -> "Url":
        """Of a pattern: the folders before the first wildcard."""
        return self.parent.fixed_part if has_magic(self.key) else self

    def with_name(self, name: str) -> "Url":
        return Url(self.root, posixpath.join(self.parent.key, name))

    def entry(self) -> Entry:
        if not (found := self._entries(lambda system, path: {path: system.info(path)})):
            raise FileNotFoundError(2, "No such object")
        return found[0]

    def children(self) -> list[Entry]:
        return self._entries(lambda system, path: {info["name"]: info for info in system.ls(path, detail=True)})

    def find(self) -> list[Entry]:
        """This object, or all that are in this folder at any depth."""
        return self._entries(lambda system, path: system.find(path, detail=True))

    def glob(self) -> list[Entry]:
        """The objects that this pattern matches, and those in the folders that it matches.

        fsspec's own passes over a folder that it fails to list, which would lose that folder's rows unseen.
        """
        from fsspec.utils import glob_translate

        pattern = re.compile(glob_translate(self.key))
        return [
            entry
            for entry in self.fixed_part.find()
            for key in [PurePosixPath(entry.url.key)]
            if any(pattern.match(str(each)) for each in (key, *key.parents[:-1]))
        ]

    def read(self, start: int, end: int) -> bytes:
        """One request. `end` may lie past the object's own."""
        content: bytes = self._ask("read", lambda system, path: system.cat_file(path, start=start, end=end))
        return content

    def open(self, size_bytes: int) -> IO[bytes]:
        return io.BufferedReader(_Ranges(self, size_bytes), _BLOCK_BYTES)

    def download(self, local: Path) -> None:
        self._ask("read", lambda system, path: system.get_file(path, str(local)))

    def upload(self, local: Path) -> None:
        """An object store shows an object only once all of it has arrived."""
        self._write(lambda system, path: system.put_file(str(local), path))

    def require_writable(self) -> None:
        """For a job that cannot resume, and must not learn this at its end. The trial object is empty and hidden."""
        trial = self.with_name(f".{self.name}.partial")
        trial._write(lambda system, path: system.pipe_file(path, b""))
        with suppress(StoreError, FileNotFoundError):  # the keys need not allow this
            trial._ask("removed", lambda system, path: system.rm_file(path))

    def _write(self, request: Callable[[Any, str], Any]) -> None:
        try:
            self._ask("written", request)
        except FileNotFoundError:
            raise self._no_bucket() from None

    def _entries(self, listing: Callable[[Any, str], Mapping[str, Any]]) -> list[Entry]:
        try:
            found = self._ask("listed", listing)
        except FileNotFoundError:
            return []
        # Consoles mark a folder by an empty object whose name ends in a slash.
        return [self._entry(name, info) for name, info in found.items() if info["type"] == "file" and name[-1] != "/"]

    def _entry(self, path: str, info: Mapping[str, Any]) -> Entry:
        version = next(filter(None, map(info.get, _VERSIONS)), None)
        return Entry(self._url(path), info["size"] or 0, f"{info['size']} {version}")

    def _url(self, path: str) -> "Url":
        top = _system(self.root)._strip_protocol(f"{self.root}/").strip("/")
        return Url(self.root, path.lstrip("/").removeprefix(top).lstrip("/"))

    def _ask(self, done: str, request: Callable[[Any, str], Result]) -> Result:
        system, pause_s, first_fault_s = _system(self.root), _FIRST_PAUSE_S, None
        while True:
            try:
                return request(system, system._strip_protocol(str(self)))
            except Exception as error:  # the libraries under fsspec share no base class
                said = f"{self} cannot be {done} ({' '.join(str(error).split())[:200] or type(error).__name__})."
                if _NO_BUCKET.search(str(error)):
                    raise self._no_bucket() from None
                if isinstance(error, FileNotFoundError):
                    raise FileNotFoundError(2, "No such object") from None
                if isinstance(error, PermissionError) or _NO_KEYS.search(type(error).__name__):
                    cure = "Give this machine, and every worker, the store's keys and that permission."
                    raise StoreError("store_denied", f"{said} {cure}") from None
                if isinstance(error, ValueError | TypeError | NotImplementedError):
                    raise StoreError("bad_option", f"{said} Check the address and the store's settings.") from None
                first_fault_s = first_fault_s or time.monotonic()
                if time.monotonic() - first_fault_s >= _PATIENCE_S:
                    cure = f"It was tried for {_PATIENCE_S:g} s. Run the same command again once the store answers."
                    raise StoreError("store_unavailable", f"{said} {cure}") from None
            time.sleep(pause_s)
            pause_s *= 2

    def _no_bucket(self) -> StoreError:
        return StoreError("no_bucket", f"The bucket {self.root} does not exist. Check its name, or create it.")


@lru_cache(maxsize=16)
def _system(root: str) -> Any:
    from fsspec.core import url_to_fs

    try:
        return url_to_fs(f"{root}/", skip_instance_cache=True, use_listings_cache=False)[0]
    except ImportError as error:
        cure = "Install GaitLens with its `s3` extra" if root.startswith("s3") else str(error).rstrip(".")
        raise StoreError("missing_extra", f"{root} needs a package. {cure}, here and on every worker.") from None
    except Exception as error:
        raise StoreError("bad_option", f"{root} cannot be used ({error}). Check the address.") from None


class _Ranges(io.RawIOBase):
    """An object as a file that can seek. fsspec's own would not try again, and would raise its library's errors."""

    def __init__(self, url: Url, size_bytes: int) -> None:
        self._url, self._size_bytes, self._place = url, size_bytes, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (place := offset + (0, self._place, self._size_bytes)[whence]) < 0:
            raise OSError("before the object's start")
        self._place = place
        return place

    def readinto(self, buffer: Any) -> int:
        end = min(self._place + len(buffer), self._size_bytes)
        content = self._url.read(self._place, end) if end > self._place else b""
        buffer[: len(content)] = content
        self._place += len(content)
        return len(content)
