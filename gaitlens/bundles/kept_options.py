"""Reading a file as a calibrated bundle's controls were read, if it is from their device."""

from typing import Any

from gaitlens.bundles.known_devices import is_known, known_devices
from gaitlens.bundles.manifest import Manifest
from gaitlens.errors import RefusalError
from gaitlens.reading.options import KeptOptions, ReadOptions, over_kept
from gaitlens.reading.readers import Read, Source, read
from gaitlens.reading.recording import Recording

# These act when the strides are found, and so hold for arrays as for files.
_OF_THE_WALK = ("align_feet", "belts")


def as_kept(manifest: Manifest, recording: Recording) -> Recording:
    """With what the bundle keeps about its device's walks, wherever the caller says nothing."""
    kept = _kept(manifest)
    unsaid: dict[str, Any] = {
        name: kept[name] for name in _OF_THE_WALK if name in kept and getattr(recording, name) is None
    }
    return recording.select(**unsaid) if unsaid and _is_own(manifest, recording.device) else recording


def read_for(
    manifest: Manifest,
    source: Source,
    options: ReadOptions | None = None,
    *,
    right_file: Source | None = None,
    read: Read = read,
) -> Recording:
    """As `read`, with the options that the bundle keeps wherever the caller gives none. It may read twice."""
    return as_kept(manifest, _read_file(manifest, source, options or ReadOptions(), right_file, read))


def _read_file(
    manifest: Manifest, source: Source, options: ReadOptions, right_file: Source | None, read: Read
) -> Recording:
    usual = over_kept(options, {name: value for name, value in _kept(manifest).items() if name not in _OF_THE_WALK})
    if usual == options or (options.device and not _is_own(manifest, options.device)):
        return read(source, options, right_file=right_file)
    # Only a reading that the kept options have not bent can show another device.
    try:
        as_it_comes = read(source, options, right_file=right_file)
    except RefusalError:
        as_it_comes = None
    if as_it_comes and not _is_own(manifest, as_it_comes.device):
        return as_it_comes
    try:
        return read(source, usual, right_file=right_file)
    except RefusalError as refusal:
        if refusal.code != "unknown_columns":
            raise
        if as_it_comes:  # it lacks the controls' columns, and needs none named
            return as_it_comes
        raise refusal.about(f"The bundle reads files as it read its controls ({_flags(usual, options)})") from None


def _kept(manifest: Manifest) -> KeptOptions:
    return manifest.calibration.read_options if manifest.calibration else {}


def _is_own(manifest: Manifest, device: str) -> bool:
    return is_known(device, known_devices(manifest))


def _flags(usual: ReadOptions, given: ReadOptions) -> str:
    return ", ".join(f"{name}={value}" for name, value in usual if value != getattr(given, name))
