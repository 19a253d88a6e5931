"""One recording of a job: where it is, and reading it."""

import json
from dataclasses import asdict, dataclass, replace

from gaitlens.batch.inputs import archives, wfdb_records
from gaitlens.errors import RefusalError
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import Read, Source, read
from gaitlens.reading.readers.wfdb_files import is_header_name
from gaitlens.reading.recording import Recording


@dataclass(frozen=True)
class Item:
    """A file, or a zip's `member`. `stamp` changes whenever the content may have.

    A left foot's file has the `right` foot's, or else is `unpaired`, which says why.
    """

    name: str
    path: str
    member: int | None
    stamp: str
    right: "Item | None" = None
    unpaired: str | None = None

    def read(self, options: ReadOptions, read: Read = read) -> Recording:
        if self.unpaired:
            raise RefusalError("unpaired_file", self.unpaired)
        source, digest = self._source()
        if self.right:
            return read(source, options, right_file=self.right._source()[0])
        recording = read(source, options)
        return replace(recording, sha256=digest) if digest else recording

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Item":
        item: Item = json.loads(text, object_hook=lambda fields: cls(**fields))
        return item

    def _source(self) -> tuple[Source, str | None]:
        """With the recording's digest, where that is not the source's own."""
        if self.member is None:
            return self.path, None
        archive, entry = archives.member(self.path, self.member)
        if is_header_name(entry.filename):
            return wfdb_records.out_of_zip(archive, entry)
        return archive.read(entry), None
