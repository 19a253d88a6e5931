"""A request's body -> files and checked fields, in memory and within the size limit."""

import logging
from collections.abc import AsyncGenerator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import from_json
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from gaitlens.errors import RefusalError
from gaitlens.reading.recording import Recording
from gaitlens.reading.tables.unpack import MOST_SENT_BYTES, too_large
from gaitlens.runtime.asking import Asking, FormOptions, Model, check
from gaitlens.runtime.progress import MOST_VISITS

# Its warnings about a malformed body quote bytes of that body.
logging.getLogger("python_multipart").setLevel(logging.CRITICAL)

MOST_BODY_BYTES = MOST_SENT_BYTES + 2**16  # with room for the form around the file
Series = Annotated[list[float | None], Field(fail_fast=True)]
Foot = Series | Annotated[list[Series], Field(fail_fast=True)]


class WalkArrays(BaseModel):
    """Each foot has one force, or the eight PhysioNet sensors' forces, for each sample; null where missing."""

    model_config = ConfigDict(extra="forbid")

    left: Foot
    right: Foot
    sample_rate_hz: float | None = None
    time_s: Series | None = None

    def recording(self) -> Recording:
        arrays: Any = self
        return Recording.from_arrays(
            arrays.left, arrays.right, sample_rate_hz=self.sample_rate_hz, time_s=arrays.time_s
        )


class WalkJson(WalkArrays, Asking):
    pass


class WalksJson(Asking):
    walks: list[WalkArrays] = Field(max_length=MOST_VISITS, description="Oldest first.")


class ImuJson(Asking):
    channels: dict[str, Series] = Field(description="By name, such as right_shank_gy; `time` may be one of them.")
    sample_rate_hz: float | None = None


@dataclass(frozen=True)
class Upload:
    files: list[bytes]
    names: list[str]
    options: FormOptions

    @property
    def file(self) -> bytes:
        if len(self.files) > 1:
            raise RefusalError("bad_request", "Send one file here. For one person's visits, use /v1/progress.", 400)
        return self.files[0]


class _MemoryParser(MultiPartParser):
    spool_max_size = MOST_BODY_BYTES + 1  # never reached, so an upload never touches the disk


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def is_json(request: Request) -> bool:
    return media_type(request) in ("application/json", "application/fhir+json")


async def read_upload(request: Request) -> Upload:
    if media_type(request) == "application/x-www-form-urlencoded":
        raise _file_expected()
    if media_type(request) != "multipart/form-data":
        message = "Send the recording as the multipart/form-data field `file`, or as arrays in application/json."
        raise RefusalError("unsupported_media_type", message, 415)
    try:
        form = await _MemoryParser(request.headers, _limited(request), max_files=MOST_VISITS, max_fields=50).parse()
    except RefusalError:
        raise
    except (MultiPartException, ValueError, LookupError):
        message = f"The multipart body is malformed, or has over {MOST_VISITS} files."
        raise RefusalError("bad_request", message, 400) from None
    files = [part for name, part in form.multi_items() if name in ("file", "files")]
    uploads = [part for part in files if isinstance(part, UploadFile)]
    if not uploads or len(uploads) < len(files):
        raise _file_expected()
    fields = {name: part for name, part in form.multi_items() if name not in ("file", "files") and part != ""}
    contents = [await upload.read() for upload in uploads]
    await form.close()
    options = check(FormOptions, {**request.query_params, **fields})
    return Upload(contents, [upload.filename or "" for upload in uploads], options)


async def read_json_bytes(request: Request) -> bytes:
    if not is_json(request):
        raise RefusalError("unsupported_media_type", "Send JSON, with the Content-Type application/json.", 415)
    return b"".join([chunk async for chunk in _limited(request)])


def parse_json(content: bytes) -> dict[str, Any]:
    try:
        document = from_json(content.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise RefusalError("bad_request", f"The body is not valid JSON: {error}.", 400) from None
    if not isinstance(document, dict):
        raise RefusalError("bad_request", "The body must be a JSON object.", 400)
    return document


def check_json(kind: type[Model], content: bytes, query: Mapping[str, str]) -> Model:
    document = parse_json(content)
    if "file" in document:
        raise _file_expected()
    return check(kind, {**query, **document})


async def _limited(request: Request) -> AsyncGenerator[bytes, None]:
    declared = request.headers.get("content-length", "0")
    if declared.isdecimal() and int(declared) > MOST_BODY_BYTES:
        raise too_large()
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > MOST_BODY_BYTES:
            raise too_large()
        request.state.hold(len(chunk))
        yield chunk


def _file_expected() -> RefusalError:
    message = "`file` must be an uploaded file, as in curl -F file=@walk.txt. A URL or a path is never opened."
    return RefusalError("file_expected", message, 400)
