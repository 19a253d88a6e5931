"""SincPD's filters: where each listens, and how much of this walk it lets through."""

from collections.abc import Sequence

from pydantic import Field

from gaitlens.arrays import Floats
from gaitlens.reading.recording import SENSOR_PLACES
from gaitlens.schema import Schema


class Band(Schema):
    sensor: int = Field(description="1 to 8, as in the PhysioNet set. A filter runs on both feet.")
    low_hz: float
    high_hz: float
    healthy_energy: float = Field(description="Of the window that represents the healthy walks.")
    patient_energy: float = Field(description="Of the window that represents the patients' walks.")


class Filter(Band):
    place: str
    energy: float = Field(description="The filter's mean square output, in squared body weights.")
    top: bool = Field(description="Whether it is in the fifth of filters on which the representatives differ most.")


def filter_energies(bands: Sequence[Band], energies: Floats) -> list[Filter]:
    """Every filter, those on which the two representatives differ most first."""
    pairs = sorted(zip(bands, energies.tolist(), strict=True), key=lambda pair: -_difference(pair[0]))
    top = max(round(len(pairs) / 5), 1)
    return [
        Filter(**vars(band), place=SENSOR_PLACES[band.sensor - 1][0], energy=energy, top=rank < top)
        for rank, (band, energy) in enumerate(pairs)
    ]


def _difference(band: Band) -> float:
    return abs(band.patient_energy - band.healthy_energy)
