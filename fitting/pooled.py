"""Trains for a given time on a pool of simulated cases, which other processes keep renewing.

A GPU learns many times faster than the cores can simulate, so it sees each case several times.
"""

import argparse
import copy
import multiprocessing
import time
from collections import defaultdict, deque
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import onnx
import torch
from simulation.album import Album, split_pictures
from training import DECAY, DEVICE, HALF, MOMENTUM, orthogonalised, tensor

CHUNK = 16  # cases that a worker simulates at a time
FIRST_CASES = 384
WARM_UP = 100  # steps


def parser_for(description, seconds, batch):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("pictures", type=Path, nargs="+", help="folders of clean pictures")
    parser.add_argument("--seconds", type=float, default=seconds, help="for all of the training")
    parser.add_argument("--steps", type=float, default=np.inf, help="if they end sooner")
    parser.add_argument("--start", type=Path, help="a file that this script wrote, to go on from")
    parser.add_argument("--keep", type=float, default=0, help="share of its weights in the result")
    parser.add_argument("--pace", type=float, default=1, help="times the learning rates")
    parser.add_argument("--reuse", type=float, default=0, help="least uses of a case, on average")
    parser.add_argument("--reports", type=int, default=12, help="how often to test and save")
    parser.add_argument("--batch", type=int, default=batch)
    parser.add_argument("--workers", type=int, default=4, help="processes that simulate")
    parser.add_argument("--memory", type=float, default=12, help="gigabytes for the pool")
    parser.add_argument("--eager", action="store_true", help="neither compile nor record on a GPU")
    parser.add_argument("--output", type=Path, help="default: the package's own file")
    return parser


_simulation = {}  # which forked workers inherit


def _chunk(album, seed):
    rng = np.random.default_rng(seed)
    cases = [_simulation["case"](_simulation[album], rng) for _ in range(CHUNK)]
    return [np.stack(part) for part in zip(*cases, strict=True)]


class Pool:
    """`case(album, rng)` simulates one example, as a tuple of arrays."""

    def __init__(self, case, given):
        seen, unseen = split_pictures(given.pictures)
        _simulation.update(case=case, seen=Album(seen), unseen=Album(unseen or seen))
        self.workers = ProcessPoolExecutor(given.workers, multiprocessing.get_context("fork"))
        chunks = -(-given.batch // CHUNK)
        held_out = [self.workers.submit(_chunk, "unseen", seed) for seed in range(6 * chunks)]
        self.ordered = 0
        self.pending = deque(self._order() for _ in range(max(16 * given.workers, chunks)))
        parts = zip(*(chunk.result() for chunk in held_out), strict=True)
        self.held_out = [tensor(np.concatenate(part)) for part in parts]
        size = sum(part[0].nbytes for part in self.held_out)
        self.room = max(int(given.memory * 1e9 / size / CHUNK), 1) * CHUNK
        self.parts = [part.new_empty((self.room, *part.shape[1:])) for part in self.held_out]
        self.count = self.used = 0
        self.reuse = given.reuse
        for _ in range(chunks):
            self._take_in()

    def _order(self):
        self.ordered += 1
        return self.workers.submit(_chunk, "seen", [1, self.ordered])

    def _take_in(self):
        at = self.count % self.room
        for part, new in zip(self.parts, self.pending.popleft().result(), strict=True):
            part[at : at + CHUNK] = torch.from_numpy(new)
        self.count += CHUNK
        self.pending.append(self._order())

    def _wants_more(self):
        """Where simulating and training share a core, `reuse` says how it is divided."""
        if self.reuse:
            return self.count < FIRST_CASES + self.used / self.reuse
        return self.pending[0].done()

    def batch(self, size):
        """Of random cases, all turned or mirrored in one random way."""
        self.used += size
        while self._wants_more():
            self._take_in()
        chosen = torch.randint(min(self.count, self.room), (size,), device=DEVICE)
        *flips, transposed = torch.randint(2, (3,)).tolist()
        axes = [axis for axis, flip in zip((2, 3), flips, strict=True) if flip]

        def turned(images):
            return (images.mT if transposed else images).flip(axes)

        return [turned(part[chosen]) if part.ndim == 4 else part[chosen] for part in self.parts]


class StackedMuon:
    """The trainer's Muon, with all weights of one shape in one stack, to spare a GPU launches."""

    def __init__(self, matrices):
        self.stacks = defaultdict(list)
        for weight in matrices:
            self.stacks[weight.shape].append(weight)
        self.means = {}

    @torch.no_grad()
    def step(self, rate):
        for shape, weights in self.stacks.items():
            gradients = torch.stack([weight.grad for weight in weights]).flatten(2)
            mean = self.means.setdefault(shape, gradients.clone()).lerp_(gradients, 1 - MOMENTUM)
            directions = torch.vmap(orthogonalised)(gradients.lerp(mean, MOMENTUM))
            moved = (1 - rate * DECAY) * torch.stack(weights)
            moved -= rate * directions.reshape(moved.shape)
            for weight, new in zip(weights, moved, strict=True):
                weight.copy_(new)


def _recorded(step):
    """The same work as a CUDA graph, since launching its kernels takes longer than running them."""
    stream = torch.cuda.Stream()
    stream.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(stream):
        for _ in range(3):  # which compiles, and makes the optimisers' state
            step()
    torch.cuda.current_stream().wait_stream(stream)
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        step()
    return graph.replay


def load_weights(network, path):
    """Gives the network the weights of an ONNX file that was exported from it.

    The exporter drops the names of the weights that it reshapes or transposes, and keeps their
    order. It leaves out layers that no output uses.
    """
    stored = {
        weights.name.removesuffix(HALF): torch.tensor(onnx.numpy_helper.to_array(weights))
        for weights in onnx.load(path).graph.initializer
    }
    unnamed = [w.T if "MatMul" in name else w for name, w in stored.items() if "::" in name]
    for name, weight in network.state_dict().items():
        if name in stored:
            weight.copy_(stored[name])
        elif unnamed and unnamed[0].numel() == weight.numel():
            weight.copy_(unnamed.pop(0).reshape(weight.shape))


@torch.no_grad()
def blended(network, other, share):
    """A copy whose weights have gone a `share` of the way to the other's, which undoes some of
    what fine-tuning forgets. Wortsman et al., "Robust fine-tuning of zero-shot models".
    """
    network = copy.deepcopy(network).cpu()
    for weight, others in zip(network.parameters(), other.parameters(), strict=True):
        weight.lerp_(others, share)
    return network


def train(network, case, loss, given, rates=(0.006, 0.001), save=None):
    """`loss(network, *batch)` returns the loss and a dict of figures to report. Hidden matrices
    follow Muon at the first rate and all else Adam at the second, and both fall to zero.
    `save` gets a copy of the network at each report.
    """
    if given.start:
        load_weights(network, given.start)
    first = copy.deepcopy(network)
    deadline = time.monotonic() + given.seconds
    pool = Pool(case, given)
    torch.set_num_threads(1)
    torch.set_float32_matmul_precision("high")
    torch.backends.cudnn.benchmark = True
    hidden, plain = [], []
    for name, weight in network.to(DEVICE, memory_format=torch.channels_last).named_parameters():
        is_hidden = weight.ndim > 1 and not name.startswith(("first", "last"))
        (hidden if is_hidden else plain).append(weight)
    is_recorded = DEVICE.type == "cuda" and not given.eager
    muon_rate, adam_rate = (torch.zeros((), device=DEVICE) for _ in rates)
    muon = StackedMuon(hidden)
    adam = torch.optim.Adam(plain, adam_rate, (0.9, 0.98), capturable=DEVICE.type == "cuda")
    fused = torch.compile(network, dynamic=False) if is_recorded else network
    batch = [part.contiguous() for part in pool.batch(given.batch)]

    def step():
        network.zero_grad()
        loss(fused, *batch)[0].backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        muon.step(muon_rate)
        adam.step()

    take_step = _recorded(step) if is_recorded else step
    started = time.monotonic()
    steps = reports = 0
    while reports < given.reports:
        steps += 1
        spent = (time.monotonic() - started) / max(deadline - started, 1)
        done = min(max(spent, steps / given.steps), 1)
        pace = given.pace * min(steps / WARM_UP, 1 - done)
        muon_rate.fill_(pace * rates[0])
        adam_rate.fill_(pace * rates[1])
        for part, new in zip(batch, pool.batch(given.batch), strict=True):
            part.copy_(new)
        take_step()
        if int(done * given.reports) > reports:
            reports = int(done * given.reports)
            if save:
                save(blended(network, first, given.keep))
            print(f"{steps} steps, {pool.count} cases: {_report(network, loss, pool)}", flush=True)
    pool.workers.shutdown(cancel_futures=True)


@torch.no_grad()
def _report(network, loss, pool):
    seen = loss(network, *pool.batch(len(pool.held_out[0])))[0]
    unseen, figures = loss(network, *pool.held_out)
    told = ", ".join(f"{name} {figure:.3f}" for name, figure in figures.items())
    return f"loss {seen:.3f}, held out {unseen:.3f}, {told}"
