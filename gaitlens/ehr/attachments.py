"""A DocumentReference's attachments -> the bytes of its file, or of one file for each foot."""

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from gaitlens.ehr.resources import Attachment, Binary, DocumentReference, refuse_modifiers
from gaitlens.errors import RefusalError
from gaitlens.reading.recording import FEET
from gaitlens.runtime.asking import check

# EHRs file a printable rendering beside the data.
_RENDERINGS = ("application/pdf", "application/rtf", "text/rtf", "text/html", "image/")
_BINARY_LINK = re.compile(r"(?:#|(?:.*/)?Binary/)(?P<id>[^/?]+)(?:/_history/[^/?]+)?(?:\?.*)?")
_SHA1_BYTES = 20


def chosen_attachments(document: DocumentReference) -> list[Attachment]:
    """The recording's one file, or the left foot's and then the right's."""
    offered = [each.attachment for each in document.content if each.attachment.data or each.attachment.url]
    files = [each for each in offered if not each.contentType.lower().startswith(_RENDERINGS)] or offered
    by_foot = {_foot(each): each for each in files}
    if len(files) == 2 and set(by_foot) == set(FEET):
        return [by_foot[foot] for foot in FEET]
    files = [each for each in files if each.data] or files
    if len(files) != 1:
        message = "Attach one file, or two whose titles say left and right. Send a WFDB record as one zip of its files."
        raise RefusalError("bad_resource", message)
    return files


def content_of(attachment: Attachment, linked: Mapping[str, bytes]) -> bytes:
    """`linked` holds what lies behind each URL, as far as it could be had."""
    if attachment.data:
        return _decode(attachment.data, "attachment.data")
    if attachment.url is None or attachment.url not in linked:
        message = (
            "The recording lies behind attachment.url, and here a URL is never fetched. "
            "Send its Binary too, in the parameter `binary`, or the file inline, as attachment.data."
        )
        raise RefusalError("data_missing", message, 412)
    content, promised = linked[attachment.url], b""
    with suppress(ValueError):
        promised = base64.b64decode(attachment.hash)
    if len(promised) == _SHA1_BYTES and promised != hashlib.sha1(content, usedforsecurity=False).digest():
        message = (
            "The Binary is not the file that attachment.hash describes. Check that it is the right one, and whole."
        )
        raise RefusalError("data_missing", message, 412)
    return content


def match_binaries(links: Sequence[str], binaries: Sequence[dict[str, Any]]) -> dict[str, bytes]:
    """What lies behind each link, for those that name one of these Binaries by its id."""
    named = {link: match["id"] for link in links if (match := _BINARY_LINK.fullmatch(link))}
    return {link: binary_content(each) for link in named for each in binaries if each.get("id") == named[link]}


def can_stand_for(link: str, binary: dict[str, Any]) -> bool:
    """Whether nothing contradicts it: one of the two gives no id."""
    return not binary.get("id") or not _BINARY_LINK.fullmatch(link)


def binary_content(binary: dict[str, Any]) -> bytes:
    refuse_modifiers(binary)
    return _decode(check(Binary, binary).data or "", "Binary.data")


def _foot(attachment: Attachment) -> str | None:
    words = re.findall(r"[a-z]+|[A-Z][a-z]+|[A-Z]+(?![a-z])", attachment.title)
    feet = set(FEET) & {word.lower() for word in words}
    return feet.pop() if len(feet) == 1 else None


def _decode(text: str, field: str) -> bytes:
    with suppress(ValueError):
        return base64.b64decode(text, validate=True)
    try:
        # FHIR allows line breaks, but looking for them takes longer than decoding.
        return base64.b64decode("".join(text.split()), validate=True)
    except ValueError:
        raise RefusalError("bad_resource", f"{field} is not valid base64.", 400) from None
