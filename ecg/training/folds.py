"""Training for the rhythm networks, with the folds that cross-validate them.

Beside the shipped weights, a model's file holds one set per fold and the records that the fold
never saw. `nabz evaluate` can then score unseen patients in seconds, with no PyTorch.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.weights.store import Weights

FOLDS = 5


def with_folds(names: Sequence[str], fit: Callable[[set[str]], Weights]) -> Weights:
    """`fit` takes the records to leave out. Names are dealt to the folds in the order given."""
    weights = dict(fit(set()))
    for fold in range(FOLDS):
        unseen = names[fold::FOLDS]
        weights[f"fold{fold}/unseen"] = np.array(unseen)
        weights.update({f"fold{fold}/{key}": value for key, value in fit(set(unseen)).items()})
    return weights


def blind_to(weights: Weights, name: str) -> Weights:
    """The weights of the fold that never saw this record, or the shipped ones if none saw it."""
    for fold in range(FOLDS):
        prefix = f"fold{fold}/"
        if name in weights[f"{prefix}unseen"]:
            return {k.removeprefix(prefix): v for k, v in weights.items() if k.startswith(prefix)}
    return weights


def import_torch() -> Any:
    try:
        import torch
    except ImportError as error:
        raise InputError("This model trains with PyTorch: install nabz[train]") from error
    torch.set_num_threads(1)
    return torch


def descend(layers: Any, loss: Callable[[], Any], steps: int, rate: float) -> Weights:
    """Fits a ModuleDict of Conv1d, and returns it as `ecg.rhythm.network.convolve` reads it."""
    torch = import_torch()
    optimiser = torch.optim.AdamW(layers.parameters(), weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        torch.nn.utils.clip_grad_norm_(layers.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    weights: dict[str, NDArray[np.float32]] = {}
    for name, layer in layers.items():
        kernel = np.ascontiguousarray(layer.weight.detach().numpy().T)
        weights[f"{name}.kernel"] = kernel
        unbiased = np.zeros(kernel.shape[2], np.float32)
        weights[f"{name}.bias"] = unbiased if layer.bias is None else layer.bias.detach().numpy()
    return weights
