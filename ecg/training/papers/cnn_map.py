"""Trains the network of Shafaatfar et al. and its map between patients, on DS1."""

from collections import OrderedDict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecg.classify.papers import cnn_map
from ecg.classify.rr_features import Rows
from ecg.evaluation import confusion, datasets
from ecg.training import Log
from ecg.training.fitting import require_torch
from ecg.weights.store import Weights

_STEPS, _BATCH = 900, 64


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    """Chooses the form of the map on two halves of DS1, each scoring the other, then fits all."""
    rows, labels = [], []
    for name in datasets.DS1:
        record = datasets.load(data_dir, "mitdb", name)
        lead = record.waveform.leads.index("MLII")
        rows.append(cnn_map.segments(record.waveform, lead, record.beats.time_s))
        labels.append(confusion.codes(record.beats.label))

    matrices = np.zeros((len(cnn_map.FORMS) + 1, 6, 6), dtype=np.int64)
    for half in (0, 1):
        log(f"half {half + 1} of 2")
        known = labels[half::2]
        network = _fit(layers(), rows[half::2], known, _STEPS // 2, seed)
        found = [cnn_map.features(network, patient) for patient in rows]
        for form in range(len(cnn_map.FORMS)):
            weights = _fit_map(found[half::2], known, form, seed)
            for patient, truth in zip(found[1 - half :: 2], labels[1 - half :: 2], strict=True):
                centres = cnn_map.centres_of(patient)
                moved = cnn_map.mapped(patient, centres, weights["patients"], form)
                given = cnn_map.head(weights, moved, "mapped.").argmax(axis=1)
                matrices[form] += confusion.count(truth, given)
                if form == 0:
                    matrices[-1] += confusion.count(truth, cnn_map.head(network, patient).argmax(1))
    merit = [confusion.jk(matrix) for matrix in matrices]
    for name, jk in zip([*cnn_map.FORMS, "no map"], merit, strict=True):
        log(f"{name}: cross-validated jk {jk:.3f}")

    log("all of DS1")
    network = _fit(layers(), rows, labels, _STEPS, seed)
    found = [cnn_map.features(network, patient) for patient in rows]
    return {**network, **_fit_map(found, labels, int(np.argmax(merit[:-1])), seed)}


def layers(convolutions: bool = True) -> Any:
    """The paper's network for input shaped (beats, 1, 300), or only its two dense layers."""
    nn, channels = require_torch().nn, 1
    named: OrderedDict[str, Any] = OrderedDict()
    for k, (filters, length) in enumerate(cnn_map.BLOCKS if convolutions else ()):
        named[f"conv{k}"], named[f"relu{k}"] = nn.Conv1d(channels, filters, length), nn.ReLU()
        named[f"norm{k}"], named[f"pool{k}"] = nn.BatchNorm1d(filters), nn.MaxPool1d(2)
        channels = filters
    named.update(flat=nn.Flatten(), hidden=nn.Linear(150, 70), relu=nn.ReLU(), out=nn.Linear(70, 5))
    return nn.Sequential(named)


def _fit(
    network: Any, rows: list[Rows], labels: list[NDArray[np.intp]], steps: int, seed: int
) -> Weights:
    """The paper names no balancing of classes. Each is drawn by the square root of its size."""
    torch = require_torch()
    torch.manual_seed(seed)
    for layer in network:
        getattr(layer, "reset_parameters", lambda: None)()
    x, y = torch.from_numpy(np.vstack(rows)[:, None]), np.concatenate(labels)
    odds = np.bincount(y)[y] ** -0.5
    batches = np.random.default_rng(seed).choice(len(y), (steps, _BATCH), p=odds / odds.sum())
    optimiser = torch.optim.RMSprop(network.parameters(), lr=1e-3, alpha=0.9, foreach=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for batch in batches:
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(network(x[batch]), torch.from_numpy(y[batch])).backward()
        optimiser.step()
        schedule.step()
    return {name: values.numpy() for name, values in network.state_dict().items() if values.ndim}


def _fit_map(found: list[Rows], labels: list[NDArray[np.intp]], form: int, seed: int) -> Weights:
    """Grows a set from the most central patient, mapping the nearest other onto it each time."""
    found = list(found)
    centres = np.array([cnn_map.centres_of(patient) for patient in found])
    inside = [int(np.argmin([cnn_map.distances(own, centres).mean() for own in centres]))]
    while outside := [k for k in range(len(found)) if k not in inside]:
        k = min(outside, key=lambda k: cnn_map.distances(centres[k], centres[inside]).min())
        found[k] = cnn_map.mapped(found[k], centres[k], centres[inside], form)
        centres[k] = cnn_map.mapped(centres[k], centres[k], centres[inside], form)
        inside.append(k)
    dense = _fit(layers(convolutions=False), found, labels, _STEPS, seed)
    named = {f"mapped.{name}": values for name, values in dense.items()}
    return {**named, "patients": centres, "form": np.array(form)}
