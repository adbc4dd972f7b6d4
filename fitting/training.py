"""The trainer of all the networks. It needs PyTorch."""

import time

import numpy as np
import torch

ROUND = 50  # steps between saves
DECAY = 0.025


def quickly():
    """A context in which layers work in bfloat16, on processors that have it."""
    return torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported())


class Muon(torch.optim.Optimizer):
    """Jordan et al., "Muon: an optimizer for hidden layers in neural networks". PyTorch's own takes
    no convolutions, and works in bfloat16, which is slow on most processors.
    """

    def __init__(self, matrices, lr):
        super().__init__(matrices, {"lr": lr})

    @torch.no_grad()
    def step(self):
        for weight in (group := self.param_groups[0])["params"]:
            gradient = weight.grad.flatten(1)
            mean = self.state[weight].setdefault("mean", torch.zeros_like(gradient))
            ahead = gradient.lerp(mean.lerp_(gradient, 0.07), 0.93)
            wide = ahead.T if (tall := len(ahead) > ahead.shape[1]) else ahead
            values, vectors = torch.linalg.eigh(wide @ wide.T)
            even = vectors * (values.abs() + 1e-5 * values[-1] + 1e-30).rsqrt() @ vectors.T @ wide
            weight *= 1 - group["lr"] * DECAY
            weight -= group["lr"] * (even.T if tall else even).reshape(weight.shape)


def train(network, plain, losses, steps, state, rates=(0.01, 0.002)):
    """`losses(done)` yields the loss of each of the next ROUND steps. Vectors, and weights whose
    names have one of the `plain` words, follow Adam at the second rate, and all others Muon at the
    first. A second run carries on from the file `state`.
    """
    torch.set_num_threads(1)  # a second thread adds little on batches this small
    torch.set_flush_denormal(True)
    named = network.named_parameters()
    hidden = {w for name, w in named if w.ndim > 1 and not any(word in name for word in plain)}
    optimisers = [
        Muon([w for w in network.parameters() if w in hidden], 0),
        torch.optim.Adam([w for w in network.parameters() if w not in hidden], 0, (0.9, 0.98)),
    ]
    done, saved = torch.load(state) if state.exists() else (0, [])
    for part, stored in zip([network, *optimisers], saved, strict=False):
        part.load_state_dict(stored)
    while done < steps:
        started, seen = time.process_time(), []
        for loss in losses(done):
            network.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1, error_if_nonfinite=True)
            for optimiser, rate in zip(optimisers, rates, strict=True):
                optimiser.param_groups[0]["lr"] = rate * min((done + 1) / 100, 1 - done / steps)
                optimiser.step()
            done += 1
            seen.append(loss.item())
        draft = state.with_suffix(".draft")
        torch.save((done, [part.state_dict() for part in (network, *optimisers)]), draft)
        draft.replace(state)
        seconds = time.process_time() - started
        print(f"step {done} of {steps}: loss {np.mean(seen):.3f}, {seconds:.1f} s", flush=True)
