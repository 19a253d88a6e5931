"""A patient's recordings, from the hook's prefetch and, where it is listed, from the FHIR server."""

from collections.abc import Callable
from functools import partial

import anyio

from gaitlens.ehr.attachments import binary_content, match_binaries
from gaitlens.ehr.hooks import PREFETCH, HookRequest, Page, newest_first, read_page
from gaitlens.ehr.reading import Sent
from gaitlens.ehr.terms import Resource
from gaitlens.errors import RefusalError
from gaitlens.service.ehr.fetching import FhirServer, unavailable
from gaitlens.service.guard import Guard, Result
from gaitlens.service.intake import parse_json

_MOST_PAGES = 5


class Chart:
    """`cautions` say what could not be had, where the card can do without it."""

    def __init__(self, hook: HookRequest, server: FhirServer, guard: Guard) -> None:
        self._hook, self._server, self._guard = hook, server, guard
        self._pages: list[Page] = []
        self.cautions: list[str] = []

    @property
    def malformed(self) -> list[str]:
        return [why for page in self._pages for why in page.malformed]

    async def compute(self, work: Callable[[], Result]) -> Result:
        return await self._guard.compute(work, urgent=True)

    async def recordings(self) -> list[Sent]:
        """Newest first. A search that cannot be completed is an error only if the others find nothing."""
        failures: list[RefusalError] = []

        async def search(key: str) -> None:
            try:
                await self._search(key)
            except RefusalError as refusal:
                failures.append(refusal)

        async with anyio.create_task_group() as searches:
            for key in PREFETCH:
                searches.start_soon(search, key)
        recordings = newest_first([sent for page in self._pages for sent in page.recordings])
        for failure in failures:
            if not is_unavailable(failure):
                raise failure
        if failures and not recordings and not self.malformed:
            raise failures[0]
        if failures:
            self.cautions.append("Part of the patient's record could not be searched, so a newer recording may exist.")
        return recordings

    async def linked(self, sent: Sent) -> dict[str, bytes]:
        """What lies behind each of the recording's links."""
        links, included = sent.links(), [binary for page in self._pages for binary in page.binaries]
        contents = await self.compute(partial(match_binaries, links, included)) if included else {}
        for link in links:
            if link not in contents:
                contents[link] = await self.compute(partial(_file, *await self._server.get(link)))
        return contents

    async def _search(self, key: str) -> None:
        if (prefetched := self._hook.prefetched(key)) is not None:
            page = await self.compute(partial(read_page, prefetched, self._hook))
        elif self._server.is_listed:
            page = await self._fetch_page(self._hook.search(key))
        else:
            lacking = " and ".join(each for each in PREFETCH if self._hook.prefetched(each) is None)
            message = f"The prefetch lacks {lacking}. Send each key, as null where there is no data."
            raise self._server.refuse_unlisted("prefetch_missing", message)
        for number in range(1, _MOST_PAGES + 1):
            self._pages.append(page)
            if page.next_url is None:
                return
            if not self._server.is_listed:
                message = f"The prefetch holds only the first page of {key}. Send every gait recording in it."
                raise self._server.refuse_unlisted("prefetch_missing", message)
            if number < _MOST_PAGES:
                page = await self._fetch_page(page.next_url)
        raise unavailable(f"a search goes on for over {_MOST_PAGES} pages. Check that the server filters by code")

    async def _fetch_page(self, link: str) -> Page:
        _, content = await self._server.get(link)
        return await self.compute(lambda: read_page(_resource(content, "Bundle"), self._hook))


def is_unavailable(refusal: RefusalError) -> bool:
    return refusal.status == 412


def _file(media_type: str, content: bytes) -> bytes:
    """A server answers with the Binary resource or with the bare file, as it likes."""
    if "html" in media_type or "fhir+xml" in media_type:
        raise unavailable("it answered with a web page or XML, where a Binary was expected")
    if "json" in media_type and b'"resourceType"' in content:
        return binary_content(_resource(content, "Binary"))
    return content


def _resource(content: bytes, kind: str) -> Resource:
    try:
        resource = parse_json(content)
    except RefusalError:
        resource = {}
    if resource.get("resourceType") != kind:
        raise unavailable(f"its answer is not a {kind} in JSON")
    return resource
