"""The wave network in PyTorch, its loss, and its descent."""

from collections import defaultdict
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from ecg.training import Log
from ecg.training.waves.batches import STRIPS, WINDOWS, Batch, Sampler
from ecg.training.waves.tapes import BEAT, CLASS, SURE, UNKNOWN
from ecg.waves.frontend import STEP
from ecg.waves.network import FINDINGS, LAYERS, Scores, forward
from ecg.weights.store import Weights

_EMPHASIS = {"waves": 3.0, "beat": 5.0, "class": 0.8, "findings": 6.0, "vt": 0.05, "verdict": 0.25}
# Where the processor has instructions for it, a step takes a third less time.
_HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("amx_bf16"))


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.convolutions, self.norms = nn.ModuleDict(), nn.ModuleDict()
        for name, (taps, inputs, outputs, dilation) in LAYERS.items():
            head, reach = name.endswith("_head"), taps // 2 * dilation
            self.convolutions[name] = nn.Conv2d(
                inputs, outputs, (1, taps), 1, (0, reach), (1, dilation), bias=head
            )
            if not head:
                self.norms[name] = nn.BatchNorm2d(outputs, momentum=0.02)
        for kernel in (p for p in self.parameters() if p.dim() == 4):
            kernel.data = kernel.data.contiguous(memory_format=torch.channels_last)

    def layer(self, name: str, x: Any) -> Any:
        y = self.convolutions[name](x[:, None].permute(0, 3, 1, 2))
        if name in self.norms:
            y = self.norms[name](y).relu_()
        return y.permute(0, 2, 3, 1).squeeze(1)

    def weights(self) -> Weights:
        """As `ecg.waves.network.apply` reads them, with each normalisation folded in."""
        weights = {}
        convolution: Any
        for name, convolution in self.convolutions.items():
            kernel, bias = convolution.weight[:, :, 0].permute(2, 1, 0), convolution.bias
            if name in self.norms:
                norm: Any = self.norms[name]
                gain = norm.weight / (norm.running_var + norm.eps).sqrt()
                kernel, bias = kernel * gain, norm.bias - norm.running_mean * gain
            weights[f"{name}.kernel"], weights[f"{name}.bias"] = kernel.flatten(0, 1), bias
        return {k: v.detach().half().contiguous().numpy() for k, v in weights.items()}


def losses(model: Model, batch: Batch) -> dict[str, Any]:
    def known_part(scores: Any, codes: Any) -> Any:
        known = torch.from_numpy((codes != UNKNOWN).astype(np.float32))
        target = torch.from_numpy(codes * np.float32(1 / SURE))
        total = functional.binary_cross_entropy_with_logits(scores, target, known, reduction="sum")
        return total / (known.sum() + 1)

    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        scores = forward(torch.from_numpy(batch.x), model.layer)
    scores = Scores(*(part.float() for part in scores))
    steps = batch.ticks[:, STEP // 2 :: STEP]
    classed = np.flatnonzero(steps[..., CLASS] != UNKNOWN)
    classes = torch.from_numpy(steps[..., CLASS].ravel()[classed]).long()
    strips = scores.features[: STRIPS * WINDOWS].reshape(STRIPS, -1, scores.features.shape[2])
    pooled = torch.cat([strips.mean(1), strips.amax(1) / 4], 1)[:, None]
    verdicts = model.layer("verdict_head", functional.dropout(pooled, 0.1))[:, 0]
    vt = scores.findings[torch.from_numpy(batch.holds_vt)][..., FINDINGS.index("vt")]
    return {
        "waves": known_part(scores.waves, batch.ticks[..., :BEAT]),
        "beat": known_part(scores.beats[..., 0], steps[..., BEAT]),
        "class": functional.cross_entropy(scores.beats.flatten(0, 1)[classed, 1:], classes),
        "findings": known_part(scores.findings, batch.frames),
        # Somewhere in such a window, 1.5 s must look like VT.
        "vt": functional.softplus(-vt.unfold(1, 6, 1).mean(2).amax(1)).sum(),
        "verdict": functional.cross_entropy(verdicts, torch.from_numpy(batch.verdicts)),
    }


def descend(model: Model, sampler: Sampler, steps: int, rate: float, log: Log) -> None:
    """Muon (Jordan et al. 2024) for the hidden kernels, and Adam for the rest."""
    kernels: list[Any] = [model.convolutions[name].weight for name in model.norms]
    others = [p for p in model.parameters() if all(p is not kernel for kernel in kernels)]
    adam = torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0.0, fused=True)
    momenta = [torch.zeros_like(kernel) for kernel in kernels]
    recent: dict[str, list[float]] = defaultdict(list)
    for step in range(1, steps + 1):
        now = rate * min(step / 60, 1, 0.02 + 1.6 * (1 - step / steps))
        parts = losses(model, sampler.batch())
        model.zero_grad()
        torch.stack([_EMPHASIS[name] * part for name, part in parts.items()]).sum().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 3.0, foreach=True)
        adam.param_groups[0]["lr"] = now / 2
        adam.step()
        with torch.no_grad():
            for kernel, momentum in zip(kernels, momenta, strict=True):
                momentum.lerp_(kernel.grad, 0.07)
                direction = _orthogonal(kernel.grad.lerp(momentum, 0.93).flatten(1))
                kernel.mul_(1 - 0.03 * now).sub_(direction.view(kernel.shape), alpha=now)
        for name, part in parts.items():
            recent[name].append(part.item())
        if step % 500 == 0 or step == steps:
            means = ", ".join(f"{name} {np.mean(values):.4f}" for name, values in recent.items())
            log(f"step {step} of {steps}: {means}")
            recent.clear()


def _orthogonal(matrix: Any) -> Any:
    """The matrix with all its singular values near 1, by Newton-Schulz steps."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = (matrix.T if tall else matrix) / (matrix.norm() + 1e-9)
    for _ in range(4):
        square = x @ x.T
        x = torch.addmm(
            x, torch.addmm(square, square, square, beta=-4.775, alpha=2.0315), x, beta=3.4445
        )
    return x.T.contiguous() if tall else x
