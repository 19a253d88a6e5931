from dataclasses import replace

import numpy as np
import pytest
import torch

from gaitlens.models.q_btdnn import QBTDNNSettings, fit_q_btdnn
from gaitlens.models.sincpd import SincBank, SincPD, SincPDSettings, fit_sincpd, prune
from gaitlens.models.windows import LabelledWindows

SMALL = SincPDSettings(filters_per_sensor=8, steps=10, fine_tune_steps=40, severity_steps=10)


def tones(classes, seed):
    """Windows whose class is the frequency on the first sensor."""
    rng, labels = np.random.default_rng(seed), np.arange(24) % classes
    windows = 0.02 * rng.normal(size=(24, 1, 2, 8, 1000))
    windows[..., 0, :] += 0.3 * np.sin(2 * np.pi * (1 + 2 * labels[:, None, None, None]) * np.arange(1000) / 100)
    return LabelledWindows(list(windows.astype(np.float32)), labels, np.ones(24))


def accuracy(scores, data):
    return np.mean(scores(torch.from_numpy(np.concatenate(data.windows))).argmax(dim=1).numpy() == data.classes)


def test_a_sinc_filter_passes_its_band_and_stops_the_rest():
    kernel = SincBank(torch.tensor([10.0]), torch.tensor([10.0]), SMALL).kernels().detach().numpy()[0]
    gain = np.abs(np.fft.rfft(kernel, 100))  # one bin a hertz
    np.testing.assert_allclose(gain[13:18], 1, atol=0.01)
    assert max(gain[:8].max(), gain[23:].max()) < 0.01


def test_800_filters_are_pruned_to_about_30():
    torch.manual_seed(0)
    network = SincPD(SincPDSettings())
    counts = [sum(len(bank.bands_hz()) for bank in each.sinc_banks) for each in (network, prune(network, 0))]
    assert counts[0] == 800
    assert 24 <= counts[1] <= 40


def test_sincpd_learns_and_severity_leaves_its_trunk_alone():
    plain, staged = (fit_sincpd(tones(2, 0), stages, SMALL, seed=0) for stages in (None, tones(3, 0)))
    assert accuracy(lambda windows: staged(windows)[0], tones(2, 1)) == 1
    for name, values in plain.state_dict().items():
        assert torch.equal(values, staged.state_dict()[name]) != name.startswith("severity")


@pytest.mark.parametrize("rule", ["q_learning", "momentum", "gradient_descent"])
def test_q_btdnn_learns_by_each_update_rule(rule):
    network = fit_q_btdnn(tones(4, 0), replace(QBTDNNSettings(), training=rule, rounds=25), seed=0)
    assert accuracy(network, tones(4, 1)) == 1
