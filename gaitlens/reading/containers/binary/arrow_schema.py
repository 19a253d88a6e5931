"""The Arrow schema that a Parquet file may carry. It is a flatbuffer, in which many fields can point at one."""

import struct
from collections.abc import Iterator

# Slots, as numbered in Arrow's Message.fbs and Schema.fbs.
_SCHEMA, _MESSAGE_NOTES = 2, 4
_FIELDS, _SCHEMA_NOTES = 1, 2
_NAME, _TYPE_KIND, _TYPE, _CHILDREN, _FIELD_NOTES = 0, 2, 3, 5, 6
_TYPES_WITH_A_LIST = (10, 14)  # a time stamp's zone and a union's codes, both in slot 1


def spelled_out_bytes(stored: bytes) -> Iterator[int]:
    """The size of each name, type and note, as often as it is pointed at. The caller stops when it has had enough."""
    buffer = _Flatbuffer(stored[8:] if stored.startswith(b"\xff" * 4) else stored[4:])
    message = buffer.number("<I", 0)
    schema = buffer.follow(message, _SCHEMA)
    yield from buffer.notes(message, _MESSAGE_NOTES)
    yield from buffer.notes(schema, _SCHEMA_NOTES)
    waiting = [buffer.tables(schema, _FIELDS)]
    while waiting:
        if (field := next(waiting[-1], None)) is None:
            waiting.pop()
            continue
        yield buffer.length(field, _NAME)
        if (at := buffer.place(field, _TYPE_KIND)) and buffer.number("B", at) in _TYPES_WITH_A_LIST:
            yield buffer.length(buffer.follow(field, _TYPE), 1)
        yield from buffer.notes(field, _FIELD_NOTES)
        waiting.append(buffer.tables(field, _CHILDREN))


class _Flatbuffer:
    """A table is given by its place, and one that is absent by 0."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def number(self, kind: str, at: int) -> int:
        return int(struct.unpack_from(kind, self._data, at)[0])

    def place(self, table: int, slot: int) -> int:
        slots = table - self.number("<i", table)
        offset = self.number("<H", slots + 4 + 2 * slot) if table and 4 + 2 * slot < self.number("<H", slots) else 0
        return offset and table + offset

    def follow(self, table: int, slot: int) -> int:
        at = table and self.place(table, slot)
        return at and at + self.number("<I", at)

    def length(self, table: int, slot: int) -> int:
        at = self.follow(table, slot)
        return at and self.number("<I", at)

    def tables(self, table: int, slot: int) -> Iterator[int]:
        first = self.follow(table, slot) + 4
        return (at + self.number("<I", at) for at in range(first, first + 4 * self.length(table, slot), 4))

    def notes(self, table: int, slot: int) -> Iterator[int]:
        return (self.length(pair, 0) + self.length(pair, 1) for pair in self.tables(table, slot))
