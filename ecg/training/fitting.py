"""Fits the networks that `ecg.classify.network` runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecg.classify.network import LIMIT
from ecg.errors import InputError
from ecg.evaluation.confusion import NONE, V
from ecg.training import Log
from ecg.training.corpus import Example
from ecg.weights.store import Weights


@dataclass(frozen=True)
class Design:
    reaches: tuple[int, ...]
    width: int = 32
    lead_width: int = 48
    members: int = 1
    steps: int = 1500
    # A batch is this many runs of this many beats.
    runs: int = 16
    run_beats: int = 96
    rate: float = 6e-3
    decay: float = 0.1
    dropout: float = 0.1
    # The loss's weight on N, S, V, F and Q.
    emphasis: tuple[float, ...] = (1, 1.5, 1.5, 1, 1)
    # Afterwards, the odds of V are multiplied by this.
    v_odds: float = 1.0


def require_torch() -> Any:
    try:
        import torch
    except ImportError as error:
        raise InputError("Training this model needs PyTorch: pip install 'nabz[train]'") from error
    # One thread sums in one order, so a seed gives the same weights every time.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    return torch


class _Table:
    """All examples end to end, standardised, in half precision to save memory."""

    def __init__(self, examples: Sequence[Example]) -> None:
        sizes = [len(e.label) for e in examples]
        self.label = np.concatenate([e.label for e in examples])
        self.example = np.repeat(np.arange(len(examples)), sizes)
        self.scaling: dict[str, Any] = {}
        self.rhythm = self._standard("rhythm", [e.rhythm for e in examples])
        self.leads = self.second = None
        if leads := [e.leads for e in examples if e.leads is not None]:
            rows = [lead[0] for lead in leads] + [lead[1] for lead in leads if len(lead) > 1]
            self.leads = self._standard("lead", rows)
            # The row of each beat's second lead, or -1.
            has_second = np.repeat([len(lead) > 1 for lead in leads], sizes)
            self.second = np.where(has_second, sum(sizes) + np.cumsum(has_second) - 1, -1)

    def _standard(self, name: str, parts: list[Any]) -> Any:
        sample = np.vstack([part[::20] for part in parts], dtype=np.float32)
        mean, scale = sample.mean(axis=0), 1 / (sample.std(axis=0) + 0.02)
        self.scaling |= {f"{name}_mean": mean, f"{name}_scale": scale}
        torch = require_torch()
        scaled = (torch.from_numpy((part - mean) * scale) for part in parts)
        return torch.cat([part.clamp(-LIMIT, LIMIT).half() for part in scaled])


def fit(examples: Sequence[Example], design: Design, seed: int, log: Log) -> Weights:
    table = _Table(examples)
    members = []
    for member in range(design.members):
        log(f"network {member + 1} of {design.members}, on {len(table.label):,} beats")
        members.append(_fit_one(table, design, seed * 100 + member, log))
    stacked = {name: np.stack([member[name] for member in members]) for name in members[0]}
    stacked["out_b"][..., V] += np.log(design.v_odds)
    return {**stacked, **table.scaling, "reaches": np.array(design.reaches)}


def _fit_one(table: _Table, design: Design, seed: int, log: Log) -> Weights:
    torch = require_torch()
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    layers = _layers(table, design)
    optimiser = torch.optim.AdamW(layers.parameters(), weight_decay=design.decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, design.rate, total_steps=design.steps, pct_start=0.1
    )
    emphasis, losses = torch.tensor(design.emphasis, dtype=torch.float32), []
    for step in range(1, design.steps + 1):
        starts = random.integers(len(table.label) - design.run_beats, size=design.runs)
        picked = starts[:, None] + np.arange(design.run_beats)
        loss = torch.nn.functional.cross_entropy(
            _forward(layers, table, picked, design).flatten(0, 1),
            torch.from_numpy(table.label[picked.ravel()]),
            weight=emphasis,
            ignore_index=NONE,
        )
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(layers.parameters(), 0.5, foreach=True)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % max(design.steps // 4, 1) == 0:
            log(f"step {step} of {design.steps}: loss {np.mean(losses[-200:]):.4f}")
    weights = {f"{name}_w": layer.weight.detach().numpy().T for name, layer in layers.items()}
    return weights | {f"{k}_b": layer.bias.detach().numpy()[None] for k, layer in layers.items()}


def _layers(table: _Table, design: Design) -> Any:
    nn, width = require_torch().nn, design.width
    layers = {"rhythm": nn.Linear(table.rhythm.shape[1], width), "out": nn.Linear(width, 5)}
    if table.leads is not None:
        layers["hint"] = nn.Linear(table.rhythm.shape[1], design.lead_width)
        layers["lead"] = nn.Linear(table.leads.shape[1], design.lead_width)
        layers["code"] = nn.Linear(design.lead_width, 1 + width)
    for block, reach in enumerate(design.reaches):
        layers[f"look{block}"] = nn.Linear(width, 3 * width if reach else width)
        layers[f"mix{block}"] = nn.Linear(width, width)
    return nn.ModuleDict(layers)


def _forward(layers: Any, table: _Table, picked: Any, design: Design) -> Any:
    """The same sums as `network.probabilities`, for a batch of runs, with dropout."""
    torch = require_torch()

    def thinned(rows: Any) -> Any:
        # A feature is dropped for a whole run, or its neighbours would give it away.
        kept = torch.rand(len(rows), 1, rows.shape[2]) > design.dropout
        return rows * (kept / (1 - design.dropout))

    def rows_of(values: Any, index: Any) -> Any:
        taken = values.index_select(0, torch.from_numpy(index.ravel()))
        return taken.float().view(*index.shape, -1)

    def code(index: Any, hint: Any) -> Any:
        lead = layers["lead"](thinned(rows_of(table.leads, index)))
        return layers["code"](thinned((lead + hint).relu()))

    rhythm = rows_of(table.rhythm, picked)
    state = layers["rhythm"](rhythm)
    if table.second is not None:
        hint, second = layers["hint"](rhythm), table.second[picked]
        coded = code(picked, hint)
        if len(runs := np.flatnonzero((second >= 0).any(axis=1))):
            some = torch.from_numpy(runs)
            change = code(np.maximum(second[runs], 0), hint[some]) - coded[some]
            gate = change[..., :1].sigmoid() * torch.from_numpy(second[runs, :, None] >= 0)
            coded = coded.index_add(0, some, gate * change)
        state = state + coded[..., 1:]
    example = torch.from_numpy(table.example[picked][..., None])
    pad = torch.nn.functional.pad
    for block, reach in enumerate(design.reaches):
        inner = layers[f"look{block}"](state)
        if reach:
            inner, back, ahead = inner.chunk(3, dim=2)
            same = (example[:, reach:] == example[:, :-reach]).float()
            inner = inner + pad(back[:, :-reach] * same, (0, 0, reach, 0))
            inner = inner + pad(ahead[:, reach:] * same, (0, 0, 0, reach))
        state = state + layers[f"mix{block}"](inner.relu())
    return layers["out"](state.relu())
