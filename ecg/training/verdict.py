"""Trains a strip's verdict on cinc2017, and on each lead of ptbxl. It needs the wave network."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecg import classify, detect
from ecg.evaluation import datasets
from ecg.interpret import interpret
from ecg.source import OneLead, Waveform
from ecg.training import Log
from ecg.waves import network
from ecg.waves.network import VERDICTS
from ecg.weights.store import Weights

_MEMBERS, _HIDDEN = 5, 24
_OTHER = {"PVC", "PAC", "1AVB", "CLBBB", "CRBBB", "STACH", "PACE", "AFLT", "SVTAC", "PSVT", "BIGU"}
# Mean F1 gains from calling the rarer verdicts a little more readily.
_ODDS = (1, 1.2, 1.2, 1)


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    """Each strip is read by the wave network that never saw it, as a new patient's will be."""
    log("reading strips")
    rows, targets, folds = [], [], []
    for waveform, target, fold in strips(data_dir):
        with network.held_out(fold):
            rows.append(features_of(waveform))
        targets.append(target)
        folds.append(fold)
    return with_folds(np.array(rows), np.array(targets), np.array(folds), seed)


def with_folds(rows: Any, targets: Any, folds: Any, seed: int) -> Weights:
    weights = dict(fit(rows, targets, seed))
    for fold in range(datasets.WAVE_FOLDS):
        blind = fit(rows[folds != fold], targets[folds != fold], seed)
        weights |= {f"fold{fold}/{name}": values for name, values in blind.items()}
    return weights


def strips(data_dir: Path) -> Iterator[tuple[Waveform, int, int | None]]:
    """Each strip, its verdict, and its fold."""
    for name, row in datasets.labels(data_dir, "cinc2017").items():
        waveform = datasets.load(data_dir, "cinc2017", name).waveform
        yield waveform, "NAO~".index(row["label"]), datasets.fold_of("cinc2017", name)
    for number, (name, row) in enumerate(datasets.labels(data_dir, "ptbxl").items()):
        codes = set(row["labels"].split())
        verdict = "af" if "AFIB" in codes else "other" if codes & _OTHER else "normal"
        if verdict != "normal" or codes == {"NORM", "SR"}:
            waveform = datasets.load(data_dir, "ptbxl", name).waveform
            lead = OneLead(waveform, (1, 1, 0, 2)[number % 4])
            yield lead, VERDICTS.index(verdict), datasets.fold_of("ptbxl", name)


def features_of(waveform: Waveform) -> Any:
    found = detect.detect(waveform)
    beats = classify.classify(found.time_s, waveform=waveform, unusable=found.unusable)
    return interpret(waveform, 0, beats, found.unusable, []).features


def fit(rows: Any, targets: Any, seed: int) -> Weights:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    mean, scale = rows.mean(axis=0), 1 / (rows.std(axis=0) + 0.02)
    standard = ((rows - mean) * scale).clip(-5, 5)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        members = [
            MLPClassifier(
                (_HIDDEN,),
                alpha=0.3,
                learning_rate_init=0.003,
                max_iter=30,
                random_state=seed + member,
            ).fit(standard, targets)
            for member in range(_MEMBERS)
        ]
    weights = {"mean": mean, "scale": scale}
    for layer, name in enumerate(("hidden", "out")):
        weights[f"{name}_w"] = np.array([member.coefs_[layer] for member in members])
        weights[f"{name}_b"] = np.array([member.intercepts_[layer][None] for member in members])
    weights["out_b"] += np.log(_ODDS)
    return {name: values.astype(np.float32) for name, values in weights.items()}
