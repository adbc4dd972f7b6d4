"""Trains the network of `--prior learned` on a folder of clean pictures. It needs PyTorch.

The state is saved in the work folder as it goes, and a second run carries on from there.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import simulation as sim
import torch
from denoiser_cases import batches
from denoiser_network import Network
from torch import nn

from imrestore.priors import learned

ROUND = 50  # steps between saves
RATES = {"matrices": 0.01, "others": 0.002}
DECAY = 0.025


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


def loss_of(network, image, level, spread, noise):
    """The mean PSNR, but for a floor that keeps flat crops from counting too much."""
    coloured = (
        image[:, 1:].any((1, 2, 3))[:, None, None, None] | (torch.arange(3) == 0)[:, None, None]
    )
    errors = ((network(image, level, spread) - noise) * coloured).square().mean((1, 2, 3))
    return (errors / noise.square().mean((1, 2, 3)).clip(1e-6) + 0.04).log().mean()


def train(pictures, state, steps):
    torch.manual_seed(0)
    network = Network().to(memory_format=torch.channels_last)
    plain = ("filters", "told", "last")
    hidden = {w for name, w in network.named_parameters() if not any(p in name for p in plain)}
    optimisers = [
        Muon([w for w in network.parameters() if w in hidden], 0),
        torch.optim.Adam([w for w in network.parameters() if w not in hidden], 0, (0.9, 0.98)),
    ]
    done, saved = torch.load(state) if state.exists() else (0, [])
    for part, stored in zip([network, *optimisers], saved, strict=False):
        part.load_state_dict(stored)
    while done < steps:
        # Small crops learn fastest. Larger ones at the end teach it to work far from any edge.
        side, size = (48, 16) if done < 0.75 * steps else (64, 12)
        started, losses = time.process_time(), []
        for batch in batches(pictures, side, size, ROUND, done):
            image, *others = map(torch.from_numpy, batch)
            loss = loss_of(network, image.contiguous(memory_format=torch.channels_last), *others)
            network.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1)
            for optimiser, rate in zip(optimisers, RATES.values(), strict=True):
                optimiser.param_groups[0]["lr"] = rate * min((done + 1) / 100, 1 - done / steps)
                optimiser.step()
            done += 1
            losses.append(loss.item())
        draft = state.with_suffix(".draft")
        torch.save((done, [part.state_dict() for part in (network, *optimisers)]), draft)
        draft.replace(state)
        seconds = time.process_time() - started
        print(f"step {done} of {steps}: loss {np.mean(losses):.3f}, {seconds:.1f} s", flush=True)
    return network


def export(network, path):
    inputs = torch.ones(1, 3, 32, 32), torch.ones(1, 1, 32, 32), torch.ones(1, learned.DESCRIPTION)
    torch.onnx.export(
        network.to(memory_format=torch.contiguous_format).eval(),
        inputs,
        path,
        input_names=["image", "level", "spread"],
        output_names=["noise"],
        dynamic_axes={name: {2: "rows", 3: "columns"} for name in ("image", "level", "noise")},
        opset_version=17,
        dynamo=False,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("work", type=Path)
    parser.add_argument("--steps", type=int, default=32000)
    parser.add_argument("--output", type=Path, default=learned.WEIGHTS)
    arguments = parser.parse_args()
    arguments.work.mkdir(exist_ok=True)
    torch.set_num_threads(1)  # a second thread adds little on crops this small
    torch.set_flush_denormal(True)
    pictures = sim.pictures_in(arguments.pictures)
    export(train(pictures, arguments.work / "state.pt", arguments.steps), arguments.output)
