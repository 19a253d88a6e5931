"""SincPD and Q-BTDNN: fitted on windows and exported. This is the only part of training that needs torch."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from sklearn.cluster import DBSCAN
from sklearn.metrics import pairwise_distances

from gaitlens.arrays import Floats
from gaitlens.converters.q_btdnn import export_q_btdnn
from gaitlens.converters.sincpd import export_sincpd
from gaitlens.explain.filters import Band
from gaitlens.models.q_btdnn import QBTDNN, QBTDNNSettings, fit_q_btdnn
from gaitlens.models.sincpd import SincPD, SincPDSettings, fit_sincpd
from gaitlens.models.windows import LabelledWindows
from gaitlens.runtime.manifest import ModelName, ModelSpec
from gaitlens.training.cohort import Person
from gaitlens.training.examples import Example, equal_weights
from gaitlens.training.fuzzy import Exported
from gaitlens.training.settings import Settings

_DBSCAN_NEIGHBOURS = 5
_MOST_CLUSTERED_WINDOWS = 3000


def fit_networks(examples: Sequence[Example], staged: bool, settings: Settings) -> dict[ModelName, Exported]:
    torch.set_num_threads(1)  # jobs run side by side, and a seed then gives the same weights on any core count
    stages = labelled_windows(examples, lambda person: person.stage_index) if staged else None
    diagnoses = labelled_windows(examples, lambda person: int(person.patient))
    sincpd = fit_sincpd(diagnoses, stages, SincPDSettings(**settings.sincpd), settings.seed)
    q_btdnn = train_q_btdnn(examples, staged, QBTDNNSettings(**settings.q_btdnn), settings.seed)
    return {
        "sincpd": Exported(
            ModelSpec(file="sincpd.onnx", bands=_bands(sincpd, diagnoses)),
            {"sincpd.onnx": export_sincpd(sincpd).SerializeToString()},
            sincpd,
        ),
        "q_btdnn": Exported(
            ModelSpec(file="q_btdnn.onnx"), {"q_btdnn.onnx": export_q_btdnn(q_btdnn).SerializeToString()}, q_btdnn
        ),
    }


def train_q_btdnn(examples: Sequence[Example], staged: bool, settings: QBTDNNSettings, seed: int) -> QBTDNN:
    def output_of(person: Person) -> int | None:
        if not (person.patient and staged):
            return int(person.patient)
        return None if person.stage_index is None else 1 + person.stage_index

    return fit_q_btdnn(labelled_windows(examples, output_of), settings, seed)


def labelled_windows(examples: Sequence[Example], class_of: Callable[[Person], int | None]) -> LabelledWindows:
    kept = [example for example in examples if class_of(example.person) is not None and len(example.walk.windows_bw)]
    people = [example.person for example in kept]
    classes = np.array([class_of(person) for person in people])
    return LabelledWindows([example.walk.windows_bw for example in kept], classes, equal_weights(people))


def _bands(network: SincPD, data: LabelledWindows) -> list[Band]:
    with torch.no_grad():
        energies = [network(torch.from_numpy(windows))[2].numpy() for windows in data.windows]
        bands = [
            (sensor, band) for sensor, bank in enumerate(network.sinc_banks, 1) for band in bank.bands_hz().tolist()
        ]
    healthy, patient = (
        representative(np.concatenate([each for each, k in zip(energies, data.classes, strict=True) if k == wanted]))
        for wanted in (0, 1)
    )
    return [
        Band(sensor=sensor, low_hz=low_hz, high_hz=high_hz, healthy_energy=healthy[i], patient_energy=patient[i])
        for i, (sensor, (low_hz, high_hz)) in enumerate(bands)
    ]


def representative(energies: Floats) -> Floats:
    """Section 5.4: the clustroid of DBSCAN's largest cluster, among windows' energies (windows, filters)."""
    energies = energies[:: len(energies) // _MOST_CLUSTERED_WINDOWS + 1]
    distances = pairwise_distances(np.sqrt(energies))
    # One person's windows lie close together; the reach must be wide enough to join people.
    reach = float(np.quantile(distances, 0.1)) + 1e-9
    clusters = DBSCAN(reach, min_samples=_DBSCAN_NEIGHBOURS, metric="precomputed").fit_predict(distances)
    largest = np.bincount(clusters[clusters >= 0]).argmax() if clusters.max() >= 0 else -1
    members = np.flatnonzero(clusters == largest)
    clustroid: Floats = energies[members[distances[np.ix_(members, members)].sum(axis=1).argmin()]]
    return clustroid
