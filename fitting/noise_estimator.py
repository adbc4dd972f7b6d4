"""Trains imrestore/networks/estimator.onnx on simulated shots. It needs PyTorch.

Other cores simulate cases into a pool on the device, from which the batches are drawn.
"""

import argparse
import csv
import itertools
import multiprocessing
import os
import time
import zlib
from pathlib import Path

import numpy as np
import simulation as sim
import torch
from estimator_cases import LAWS, Case, case
from estimator_network import BIN_FEATURES, CONTRASTS, WINDOW_FEATURES, Estimator
from perceptron import export
from PIL import Image
from torch.nn import functional
from training import DEVICE, Muon

from imrestore import networks
from imrestore.noise import estimate, survey

ON_GPU = DEVICE.type == "cuda"
HELD_OUT = 12  # one original in so many judges the fit, and takes no part in it
BATCH, FRESH, POOL = (320, 10, 200_000) if ON_GPU else (16, 4, 4000)  # cases
RATES = 0.012, 0.003  # of Muon and of Adam
BAND_COSTS = torch.outer(torch.tensor([2, 0.7, 0.7]), torch.tensor([0.7, 1, 1.3, 1.3, 0.8, 0.5]))
LOWER = 0.16  # the quantile that lies one uncertainty under the estimate


def pictures_in(folders):
    """Returns those to train on, and those that are held out. Crops of one original, by the column
    `original` of a folder's CREDITS.csv, stay together. Lossless pictures count five times.
    """
    own, held_out = [], []
    for folder in folders:
        originals = {}
        if (folder / "CREDITS.csv").exists():
            rows = csv.DictReader((folder / "CREDITS.csv").read_text("utf-8").splitlines())
            originals = {row["file"]: row["original"] for row in rows}
        for path in sorted([*folder.glob("*.png"), *folder.glob("*.jpg")]):
            original = originals.get(path.name, path.name)
            group = own if zlib.crc32(original.encode()) % HELD_OUT else held_out
            picture = Image.open(path).convert("RGB")
            group.extend(itertools.repeat(picture, 5 if path.suffix == ".png" else 1))
    return own or held_out, held_out or own


def simulate(pictures, seed, queue):
    scenes = sim.Scenes(pictures, seed, share=0.15)
    rng = np.random.default_rng(seed)
    while True:
        cases = [case(scenes, rng) for _ in range(FRESH)]
        queue.put([np.stack(column) for column in zip(*cases, strict=True)])


def supply(pictures, seeds, ahead):
    """Starts a process for each seed, and returns the queue of up to `ahead` of their cases."""
    forks = multiprocessing.get_context("fork")
    queue = forks.Queue(ahead // FRESH + 1)
    for seed in seeds:
        forks.Process(target=simulate, args=(pictures, seed, queue), daemon=True).start()
    return queue


def batches(queue):
    """Yields random batches from a pool, whose oldest cases give way to new ones."""
    pool = None
    for start in itertools.count(0, FRESH):
        fresh = [torch.from_numpy(column).to(DEVICE) for column in queue.get(timeout=120)]
        pool = pool or [column.new_empty(POOL, *column.shape[1:]) for column in fresh]
        for stored, column in zip(pool, fresh, strict=True):
            stored[start % POOL :][:FRESH] = column
        picks = torch.randint(min(start + FRESH, POOL), (BATCH,), device=DEVICE)
        batch = Case(*(stored[picks] for stored in pool))
        windows = batch.windows.flip([axis for axis in (3, 4) if torch.rand(()) < 0.5])
        if torch.rand(()) < 0.5:  # red and blue change places
            windows[:, :, 1] *= -1
        if torch.rand(()) < 0.5:  # only a scanner's beam has a direction of its own
            upright = batch.kind == estimate.KINDS.index("log-compressed")
            windows = torch.where(upright.view(-1, 1, 1, 1, 1), windows, windows.transpose(3, 4))
        yield batch._replace(windows=windows)


def errors(found, truth):
    """In the logarithm of each variance. A band with next to none of the noise hardly counts."""
    slack = 0.003 * truth[..., :4].mean((-2, -1), keepdim=True) + 1e-6
    return torch.logaddexp(found, slack.log()) - (truth + slack).log()


def pinball(error, quantile):
    """The loss that is least at this quantile of the truth."""
    return torch.maximum(-quantile * error, (1 - quantile) * error)


def loss_of(network, batch, costs):
    spectrum, uncertainty, gains, kinds, shape, alone = network(batch.windows.float(), *batch[1:5])
    noisy = batch.kind > 0
    under = errors(spectrum.detach() - uncertainty, batch.spectrum)
    local = errors(alone[:, : batch.local.shape[1]], batch.local)
    # Where noise is most of what there is, too low an estimate costs most. On texture, too high.
    boldness = (0.38 + 0.37 * batch.share + 0.15 * batch.is_speckle)[:, None, None]
    sizes = 2 * pinball(errors(spectrum, batch.spectrum), boldness)
    sizes = sizes + pinball(under, LOWER) + 0.3 * local.abs().mean(1)
    level = (costs * sizes).mean((1, 2)) + 0.7 * (gains - batch.gains).abs().mean(1)
    shapes = functional.binary_cross_entropy_with_logits(shape, batch.shape, reduction="none")
    # The rougher a clean picture is, the more it loses if it is taken for noise.
    stake = (0.4 + batch.roughness.clip(max=12) / 4).masked_fill(noisy, 1)
    kind = stake * functional.cross_entropy(kinds, batch.kind, reduction="none")
    return (noisy * (level + 0.1 * shapes.sum(1)) + 0.6 * kind).mean()


def fit(network, queue, steps, seconds):
    """The rates fall to zero at the last step or the last second, whichever comes first."""
    matrices, others = [], []
    for name, weights in network.named_parameters():
        is_hidden = weights.ndim > 1 and "_input" not in name and "_output" not in name
        (matrices if is_hidden else others).append(weights)
    rates = torch.zeros(2, device=DEVICE)
    adam = torch.optim.Adam(others, rates[1], (0.9, 0.98), fused=ON_GPU, capturable=ON_GPU)
    optimisers, costs = (Muon(matrices, rates[0]), adam), BAND_COSTS.to(DEVICE)

    def learn(batch):
        network.zero_grad()
        loss = loss_of(network, batch, costs)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        for weights in network.parameters():
            weights.grad.nan_to_num_(0, 0, 0)
        for optimiser in optimisers:
            optimiser.step()
        return loss.detach()

    drawn = batches(queue)
    step_with = replayed(learn, next(drawn)) if ON_GPU else learn
    started, mean = time.monotonic(), 0
    for step, batch in enumerate(drawn):
        elapsed = time.monotonic() - started
        left = 1 - max(step / steps, elapsed / seconds)
        if left <= 0:
            return
        rates.copy_(torch.tensor(RATES) * min((step + 1) / 200, left))
        mean += (step_with(batch) - mean) / min(step + 1, 100)
        if step % 1000 == 0 or step + 1 == steps:
            print(f"step {step + 1} of {steps}: loss {mean:.3f}, {elapsed:.0f} s", flush=True)


def replayed(function, example):
    """Returns a function of a batch as a CUDA graph. Launching its many small kernels one by one
    takes several times as long as they run.
    """
    stream = torch.cuda.Stream()
    stream.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(stream):
        for _ in range(3):  # the optimisers make their state, and cuDNN its choices
            function(example)
    torch.cuda.current_stream().wait_stream(stream)
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph):
        result = function(example)

    def replay(batch):
        for recorded, column in zip(example, batch, strict=True):
            recorded.copy_(column)
        graph.replay()
        return result

    return replay


@torch.no_grad()
def report(network, queue, count):
    """Prints how well so many new cases of each law are read."""
    rows = []
    for _ in range(-(-count // FRESH)):
        batch = Case(*(torch.from_numpy(column).to(DEVICE) for column in queue.get(timeout=120)))
        spectrum, uncertainty, _, kinds, *_ = network(batch.windows.float(), *batch[1:5])
        error = errors(spectrum, batch.spectrum)[:, 0, 1:4].mean(1)
        under = error > uncertainty[:, 0, 1:4].mean(1)
        rows.append(torch.stack([batch.law, batch.kind, kinds.argmax(1), error, under]).cpu())
    laws, kinds, found, error, under = torch.cat(rows, 1).numpy()
    print(f"held out, the truth is over one uncertainty lower in {under[kinds > 0].mean():.0%}")
    for number, law in enumerate(LAWS):
        own = laws == number
        if not own.any():
            continue
        line = f"  {law}: {np.mean((found != kinds)[own]):.1%} of {own.sum()} get the wrong kind"
        line += f", {np.mean(((found > 0) != (kinds > 0))[own]):.1%} as to being clean"
        if (kinds[own] > 0).any():
            typical, worst = np.expm1(np.quantile(abs(error[own & (kinds > 0)]) / 2, [0.5, 0.95]))
            line += f"; σ is off by {typical:.0%}, and in 1 of 20 by {worst:.0%}"
        print(line, flush=True)


def save(network, path):
    count, side = estimate.WINDOWS, survey.WINDOW
    inputs = {
        "windows": torch.rand(1, count, 4, side, side),
        "window_features": torch.rand(1, count, WINDOW_FEATURES),
        "bin_features": torch.rand(1, len(survey.BINS) - 1, BIN_FEATURES),
        "contrasts": torch.rand(1, len(survey.BINS) - 1, CONTRASTS),
        "is_speckle": torch.zeros(1),
    }
    outputs = ("spectrum", "uncertainty", "gains", "kinds", "shape", "alone")
    export(network, inputs, outputs, path, free_axes=())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, nargs="+", help="folders of clean pictures")
    parser.add_argument("work", type=Path, help="a folder for PyTorch's own copy of the weights")
    parser.add_argument("--steps", type=int, default=27_300)
    parser.add_argument("--seconds", type=float, default=np.inf, help="the longest to train")
    parser.add_argument("--output", type=Path, default=networks.FOLDER / "estimator.onnx")
    given = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.backends.cudnn.benchmark = True

    own, held_out = pictures_in(given.pictures)
    workers = max((os.cpu_count() or 1) - 1, 1) if ON_GPU else 1
    judged = min(given.steps, 4000)
    seen = supply(own, range(workers), ahead=4 * FRESH * workers)
    unseen = supply(held_out, [workers], ahead=judged)
    network = Estimator().to(DEVICE)
    fit(network, seen, given.steps, given.seconds)
    given.work.mkdir(parents=True, exist_ok=True)
    torch.save(network.state_dict(), given.work / "estimator.pt")
    save(network.cpu(), given.output)
    report(network.to(DEVICE), unseen, judged)


if __name__ == "__main__":
    main()
