"""SincPD: learned band-pass filters on raw forces, pruned by clustering. Needs torch.

docs/methods.md lists the differences from the paper.
"""

import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import torch
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score
from torch import Tensor, nn
from torch.nn import functional

from gaitlens.models.windows import LabelledWindows
from gaitlens.reading.recording import RATE_HZ, SENSORS_PER_FOOT
from gaitlens.signals.walk import WINDOW_S

LEAKY_SLOPE = 0.2
STAGES = 3


@dataclass(frozen=True)
class SincPDSettings:
    """`view` is what the filters see: each foot in turn, or left minus right and right minus left."""

    filters_per_sensor: int = 100
    taps: int = 101
    stride: int = 5
    highest_start_hz: float = 8.0
    view: Literal["feet", "difference"] = "feet"
    norm: Literal["batch", "layer"] = "batch"
    channels: tuple[int, ...] = (32, 64)
    pooling: Literal["average", "flatten"] = "average"
    dense: tuple[int, ...] = (32,)
    severity_dense: tuple[int, ...] = ()
    dropout: float = 0.2
    kept_per_sensor: tuple[int, int] = (4, 6)
    crop_samples: int = 400
    gain_jitter: float = 0.3
    label_smoothing: float = 0.1
    batch_size: int = 32
    learning_rate: float = 3e-3
    cutoff_learning_rate: float = 3e-2
    weight_decay: float = 0.05
    steps: int = 60
    fine_tune_steps: int = 400
    severity_steps: int = 100


# The paper's 1,000 epochs are about 80,000 batches on the PhysioNet set.
PAPER_SETTINGS = SincPDSettings(
    highest_start_hz=RATE_HZ / 4,
    view="difference",
    norm="layer",
    channels=(128, 256),
    pooling="flatten",
    dense=(128, 64),
    severity_dense=(128, 64),
    kept_per_sensor=(3, 7),
    crop_samples=WINDOW_S * RATE_HZ,
    gain_jitter=0.0,
    label_smoothing=0.0,
    learning_rate=1e-3,
    cutoff_learning_rate=1e-3,
    steps=80_000,
    fine_tune_steps=2_000,
    severity_steps=2_000,
)


class SincBank(nn.Module):
    """One sensor's band-pass filters, each learned as its lower cut-off and its bandwidth."""

    def __init__(self, low_hz: Tensor, band_hz: Tensor, settings: SincPDSettings) -> None:
        super().__init__()
        # In logs they stay positive, and a step moves 0.3 Hz and 10 Hz by the same ratio.
        self.log_low_hz = nn.Parameter(low_hz.log())
        self.log_band_hz = nn.Parameter(band_hz.log())
        self.settings = settings
        self.norm = nn.BatchNorm1d(len(low_hz)) if settings.norm == "batch" else nn.GroupNorm(1, len(low_hz))

    def bands_hz(self) -> Tensor:
        """(filters, 2): the lower and upper cut-off."""
        low_hz = self.log_low_hz.exp()
        return torch.stack([low_hz, low_hz + self.log_band_hz.exp()], dim=1).clamp(max=RATE_HZ / 2)

    def kernels(self) -> Tensor:
        """(filters, taps): equation 1 under a Hamming window."""
        taps = self.settings.taps
        cutoffs = 2 * self.bands_hz()[..., None] / RATE_HZ
        low_pass = cutoffs * torch.sinc(cutoffs * (torch.arange(taps) - (taps - 1) / 2))
        return (low_pass[:, 1] - low_pass[:, 0]) * torch.hamming_window(taps, periodic=False)

    def forward(self, force: Tensor) -> Tensor:
        """(views, samples) -> (views, filters, steps). A product over frames trains faster than conv1d."""
        return self.kernels() @ force.unfold(1, self.settings.taps, self.settings.stride).transpose(1, 2)


class SincPD(nn.Module):
    """Windows (n, 2 feet, 8 sensors, samples) in body weights -> diagnosis and severity scores."""

    def __init__(self, settings: SincPDSettings) -> None:
        super().__init__()
        self.settings = settings
        count = settings.filters_per_sensor
        low_hz = torch.empty(SENSORS_PER_FOOT, count).uniform_(np.log(0.1), np.log(settings.highest_start_hz)).exp()
        band_hz = low_hz * torch.empty_like(low_hz).uniform_(0.5, 2) + 0.5
        self.banks = nn.ModuleList(SincBank(*pair, settings) for pair in zip(low_hz, band_hz, strict=True))
        steps = (WINDOW_S * RATE_HZ - settings.taps) // settings.stride + 1
        layers: list[nn.Module] = [nn.LeakyReLU(LEAKY_SLOPE)]
        for inputs, outputs in pairwise((SENSORS_PER_FOOT * count, *settings.channels)):
            layers += [nn.MaxPool1d(2), nn.Conv1d(inputs, outputs, 3), nn.BatchNorm1d(outputs)]
            layers.append(nn.LeakyReLU(LEAKY_SLOPE))
            steps = steps // 2 - 2
        averaged = settings.pooling == "average"
        self.trunk = nn.Sequential(*layers, nn.AdaptiveAvgPool1d(1) if averaged else nn.MaxPool1d(2), nn.Flatten())
        size = settings.channels[-1] * (1 if averaged else steps // 2)
        self.diagnosis = _head((size, *settings.dense, 2), settings.dropout)
        self.severity = _head((size, *settings.severity_dense, STAGES), settings.dropout)

    @property
    def sinc_banks(self) -> list[SincBank]:
        return [bank for bank in self.banks if isinstance(bank, SincBank)]

    def views(self, windows: Tensor) -> Tensor:
        """(n, 2, 8, samples). Scores are averaged over both views, so swapping the feet changes nothing."""
        return windows if self.settings.view == "feet" else windows - windows.flip(1)

    def embed(self, views: Tensor) -> tuple[Tensor, list[Tensor]]:
        """(views, 8, samples) -> the trunk's output, and each bank's filtered signals."""
        filtered = [bank(views[:, sensor]) for sensor, bank in enumerate(self.sinc_banks)]
        normal = [bank.norm(signals) for bank, signals in zip(self.sinc_banks, filtered, strict=True)]
        return self.trunk(torch.cat(normal, dim=1)), filtered

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Diagnosis scores (n, 2), severity scores (n, 3) and each filter's mean square output (n, filters)."""
        embedding, filtered = self.embed(self.views(windows).flatten(0, 1))
        outputs = self.diagnosis(embedding), self.severity(embedding), torch.cat(filtered, dim=1).square().mean(dim=2)
        diagnosis, severity, energy = (output.view(len(windows), 2, -1).mean(dim=1) for output in outputs)
        return diagnosis, severity, energy


def fit_sincpd(
    diagnoses: LabelledWindows, stages: LabelledWindows | None, settings: SincPDSettings, seed: int
) -> SincPD:
    """Train all filters, prune, fine-tune, then learn severity on the frozen trunk."""
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    network = SincPD(settings)
    _train(network, network.diagnosis, diagnoses, settings.steps, rng)
    network = prune(network, seed)
    _train(network, network.diagnosis, diagnoses, settings.fine_tune_steps, rng)
    if stages is not None:
        _train(network, network.severity, stages, settings.severity_steps, rng, frozen=True)
    return network


def prune(network: SincPD, seed: int) -> SincPD:
    """Section 4.3: each bank shrinks to the k-means centroids of its filters, with k chosen by silhouette."""
    pruned = copy.deepcopy(network)
    fewest, most = network.settings.kept_per_sensor
    merges = []
    for sensor, bank in enumerate(network.sinc_banks):
        points = torch.stack([bank.log_low_hz, bank.log_band_hz], dim=1).detach().numpy()
        candidates = [KMeans(k, n_init=2, random_state=seed).fit(points) for k in range(fewest, most + 1)]
        best = candidates[int(np.argmax([silhouette_score(points, fit.labels_) for fit in candidates]))]
        low_hz, band_hz = torch.from_numpy(best.cluster_centers_).exp().T
        pruned.banks[sensor] = SincBank(low_hz, band_hz, network.settings)
        merges.append(torch.eye(len(low_hz))[best.labels_])
    # A centroid stands in for its whole cluster, so it inherits the sum of their outgoing weights.
    first = next(layer for layer in pruned.trunk if isinstance(layer, nn.Conv1d))
    first.weight = nn.Parameter(torch.einsum("oft,fk->okt", first.weight.detach(), torch.block_diag(*merges)))  # type: ignore[no-untyped-call]
    first.in_channels = first.weight.shape[1]
    return pruned


def _head(sizes: tuple[int, ...], dropout: float) -> nn.Sequential:
    layers: list[nn.Module] = [nn.Dropout(dropout)]
    for inputs, outputs in pairwise(sizes):
        layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return nn.Sequential(*layers[:-1])


def _train(
    network: SincPD, head: nn.Module, data: LabelledWindows, steps: int, rng: np.random.Generator, frozen: bool = False
) -> None:
    settings = network.settings
    learning = head if frozen else network
    learning.train()
    cutoffs = [values for name, values in learning.named_parameters() if name.endswith("_hz")]
    weights = [values for name, values in learning.named_parameters() if not name.endswith("_hz")]
    groups: list[dict[str, Any]] = [{"params": weights}, {"params": cutoffs, "weight_decay": 0.0}]
    optimiser = torch.optim.AdamW(groups, weight_decay=settings.weight_decay, fused=True)
    rates = [settings.learning_rate, settings.cutoff_learning_rate]
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rates, total_steps=steps)
    for _ in range(steps):
        windows, classes = data.draw(rng, settings.batch_size, settings.crop_samples, settings.gain_jitter)
        with torch.set_grad_enabled(not frozen):
            embedding, _filtered = network.embed(network.views(windows)[:, 0])
        loss = functional.cross_entropy(head(embedding), classes, label_smoothing=settings.label_smoothing)
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimiser.step()
        schedule.step()
    network.eval()
