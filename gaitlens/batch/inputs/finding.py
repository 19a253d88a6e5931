"""A job's inputs -> its recordings, one at a time."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from gaitlens.batch.inputs import folders, objects, wfdb_records
from gaitlens.batch.inputs.items import Item
from gaitlens.batch.inputs.lists import Listing, Owners, is_list_of_pairs
from gaitlens.batch.inputs.pairs import pair_as_listed, pair_by_name
from gaitlens.batch.places import Place, place_of, real
from gaitlens.batch.stores import Url
from gaitlens.errors import RefusalError


def find_items(
    inputs: Iterable[str], skip: Collection[Place] = (), pair_feet: bool = False, feet: Sequence[Owners] = ()
) -> Iterator[Item]:
    """Hidden files are passed over; every other file gets a row, whatever its name, or is part of one.

    `feet` are from lists with a right_file column. What they leave single, `pair_feet` pairs by name.
    """
    inputs = dict.fromkeys(inputs)
    lists = {given: Listing.at(place) for given in inputs if is_list_of_pairs(place := place_of(given))}
    finder = _Finder([*skip, *map(place_of, lists)])
    items = finder.find([given for given in inputs if given not in lists], lists.values())
    for listed in [*feet, *(each for listing in lists.values() for each in listing.feet([listing.folder]))]:
        items = pair_as_listed(items, listed)
    return pair_by_name(items) if pair_feet else items


def files_of(given: str) -> Iterable[Place]:
    place = place_of(given)
    return [entry.url for entry in objects.entries_of(place)] if isinstance(place, Url) else folders.files_of(given)


class _Finder:
    def __init__(self, skip: Collection[Place]) -> None:
        self._skipped, self._skipped_names = set(map(real, skip)), {place.name for place in skip}
        self._records_in = lru_cache(maxsize=16)(wfdb_records.in_folder)
        self._look_up = objects.looking_up()

    def find(self, inputs: Iterable[str], lists: Iterable[Listing]) -> Iterator[Item]:
        for given in inputs:
            found = False
            for items in self._under(given):
                found = True
                yield from items
            if not found and real(place_of(given)) not in self._skipped:
                raise RefusalError("no_files", f"{given} holds or matches no file. Check the path.")
        for file in (file for listing in lists for file in listing.files()):
            if isinstance(file, Path):
                yield from folders.items_in(file, self._records_in)
            elif entry := self._look_up(file):
                yield from objects.items_of([entry], self._look_up)
            else:
                yield Item(str(file), str(file), None, "missing")

    def _under(self, given: str) -> Iterator[Iterator[Item]]:
        if isinstance(place := place_of(given), Path):
            for file in filter(self._is_wanted, folders.files_of(given)):
                yield folders.items_in(file, self._records_in)
        elif entries := [entry for entry in objects.entries_of(place) if self._is_wanted(entry.url)]:
            yield objects.items_of(entries, self._look_up)

    def _is_wanted(self, file: Place) -> bool:
        return file.name not in self._skipped_names or real(file) not in self._skipped
