"""The trainer of all the networks. It needs PyTorch."""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np
import onnx
import simulation as sim
import torch

from imrestore.threads import cores, using_threads

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
ROUND = 50  # steps between saves
DECAY = 0.025
MOMENTUM = 0.93
HALF = ".half"  # ends the names of weights that are stored in 16 bits


def arguments(description, steps, **switches):
    """Those that every script takes, its own with their help, and the scenes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("work", type=Path, help="a folder for the state, to carry on from")
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--output", type=Path, help="default: the package's own file")
    for name, text in switches.items():
        parser.add_argument(f"--{name}", action="store_true", help=text)
    given = parser.parse_args()
    torch.manual_seed(0)
    return given, sim.Scenes.kept_in(given.work / "scenes.pickle", sim.pictures_in(given.pictures))


def exported(network, inputs, path, outputs=("output",), **options):
    """Writes an ONNX file. The first of the named `inputs` is an image of any size."""
    sizes = {2: "rows", 3: "columns"}
    torch.onnx.export(
        network.to("cpu", memory_format=torch.contiguous_format).eval(),
        tuple(inputs.values()),
        path,
        input_names=list(inputs),
        output_names=list(outputs),
        dynamic_axes={next(iter(inputs)): sizes},
        opset_version=17,
        dynamo=False,
        **options,
    )


def halved(path):
    """Stores the weights of an ONNX file in 16 bits. They are widened again as it is loaded."""
    graph = (model := onnx.load(path)).graph
    for weights in (w for w in graph.initializer if w.data_type == onnx.TensorProto.FLOAT):
        name, values = weights.name, onnx.numpy_helper.to_array(weights)
        weights.CopyFrom(onnx.numpy_helper.from_array(values.astype("f2"), name + HALF))
        cast = onnx.helper.make_node("Cast", [name + HALF], [name], to=onnx.TensorProto.FLOAT)
        graph.node.insert(0, cast)
    onnx.save(model, path)


def quickly():
    """A context in which layers work in bfloat16, on devices that are faster so."""
    enabled = DEVICE.type == "cuda" or torch.cpu._is_avx512_bf16_supported()
    return torch.autocast(DEVICE.type, torch.bfloat16, enabled=enabled)


def tensor(array):
    """A copy of an array on the device that trains."""
    return torch.from_numpy(np.array(array, order="C")).to(DEVICE)


def batches(case, size, first_step=0):
    """Yields batches without end, as lists of tensors on the device that trains.

    `case(rng)` simulates one example as a tuple of arrays. The random numbers depend only on the
    step. Beside a GPU, the other cores simulate ahead in forked processes.
    """
    workers = cores() - 1 if DEVICE.type == "cuda" else 0
    steps = itertools.count(first_step)
    loader = torch.utils.data.DataLoader(
        _Simulated(case, size),
        batch_size=None,
        sampler=steps,
        num_workers=workers,
        multiprocessing_context="fork" if workers else None,
    )
    for batch in loader:
        yield [part.to(DEVICE) for part in batch]


class _Simulated(torch.utils.data.Dataset):
    def __init__(self, case, size):
        self.case = case
        self.size = size

    def __getitem__(self, step):
        rng = np.random.default_rng(step)
        with using_threads(1):
            cases = [self.case(rng) for _ in range(self.size)]
        return [np.stack(part) for part in zip(*cases, strict=True)]


class Muon(torch.optim.Optimizer):
    """Jordan et al., "Muon: an optimizer for hidden layers in neural networks". PyTorch's own takes
    no convolutions, and works in bfloat16, which is slow on most processors.
    """

    def __init__(self, matrices, lr):
        super().__init__(matrices, {"lr": lr})

    @torch.no_grad()
    def step(self):
        group = self.param_groups[0]
        for weight in group["params"]:
            gradient = weight.grad.flatten(1)
            mean = self.state[weight].setdefault("mean", torch.zeros_like(gradient))
            mean.lerp_(gradient, 1 - MOMENTUM)
            direction = orthogonalised(gradient.lerp(mean, MOMENTUM))
            weight *= 1 - group["lr"] * DECAY
            weight -= group["lr"] * direction.reshape(weight.shape)


def orthogonalised(matrix):
    """The matrix with its singular values brought near 1, by Muon's Newton-Schulz iteration."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    x = matrix / (matrix.norm() + 1e-12)  # the norm of a dead layer's gradient underflows
    for _ in range(5):
        gram = x @ x.T
        polynomial = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        x = torch.addmm(x, polynomial, x, beta=3.4445)
    return x


def train(network, plain, losses, steps, state, rates=(0.01, 0.002)):
    """Trains a network on DEVICE, and leaves it on the CPU.

    `losses(done)` yields the loss of each of the next ROUND steps. Vectors, and weights whose
    names have one of the `plain` words, follow Adam at the second rate, and all others Muon at the
    first. A second run carries on from the file `state`.
    """
    torch.set_num_threads(1)  # a second thread adds little on batches this small
    torch.set_flush_denormal(True)
    named = network.to(DEVICE).named_parameters()
    hidden = {w for name, w in named if w.ndim > 1 and not any(word in name for word in plain)}
    optimisers = [
        Muon([w for w in network.parameters() if w in hidden], 0),
        torch.optim.Adam([w for w in network.parameters() if w not in hidden], 0, (0.9, 0.98)),
    ]
    done, saved = torch.load(state, map_location="cpu") if state.exists() else (0, [])
    for part, stored in zip([network, *optimisers], saved, strict=False):
        part.load_state_dict(stored)
    while done < steps:
        started = time.perf_counter()
        seen = []
        for loss in itertools.islice(losses(done), min(ROUND, steps - done)):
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
        seconds = time.perf_counter() - started
        print(f"step {done} of {steps}: loss {np.mean(seen):.3f}, {seconds:.1f} s", flush=True)
    network.cpu()
