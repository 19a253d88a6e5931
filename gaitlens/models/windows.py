"""Training batches for the two networks that read raw forces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from gaitlens.arrays import Floats, Ints
from gaitlens.models.tabular import balance


@dataclass(frozen=True)
class LabelledWindows:
    """For each walk: its windows (windows, 2 feet, 8 sensors, samples), its class index and its weight."""

    windows: Sequence[Floats]
    classes: Ints
    weights: Floats

    def draw(
        self, rng: np.random.Generator, size: int, samples: int, gain_jitter: float
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Random crops and their classes, with classes equally likely and the feet in random order."""
        chances = balance(self.classes, self.weights)
        walks = rng.choice(len(self.windows), size, p=chances / chances.sum())
        crops = []
        for walk in walks:
            window = self.windows[walk][rng.integers(len(self.windows[walk]))]
            start = rng.integers(window.shape[-1] - samples + 1)
            crops.append(window[:: rng.choice([-1, 1]), :, start : start + samples])
        # No two insoles sit alike, so a sensor's gain should not identify a person.
        gains = 1 + gain_jitter * rng.standard_normal((size, *crops[0].shape[:2], 1), dtype=np.float32)
        return torch.from_numpy(np.stack(crops) * gains), torch.from_numpy(self.classes[walks]).long()
