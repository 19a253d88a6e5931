"""One pipeline for each bundle in a process."""

from functools import lru_cache
from pathlib import Path

from gaitlens.bundles.bundle import BundleSource, load_bundle, resolve
from gaitlens.bundles.manifest import MANIFEST_FILE
from gaitlens.runtime.pipeline import Pipeline


def load_pipeline(bundle: BundleSource = None) -> Pipeline:
    """Loaded once, and again if the bundle's files have changed since."""
    place = resolve(bundle)
    folder = Path(place)
    if not (folder / MANIFEST_FILE).is_file():
        return Pipeline(load_bundle(place))
    stamps = frozenset(
        (file.name, stat.st_mtime_ns, stat.st_size) for file in folder.iterdir() for stat in [file.stat()]
    )
    return _load(str(folder.absolute()), stamps)


@lru_cache(maxsize=4)
def _load(folder: str, stamps: frozenset[tuple[str, int, int]]) -> Pipeline:
    return Pipeline(load_bundle(folder))
