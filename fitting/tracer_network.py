"""The tracer: one turn of blind deconvolution, from a PSF and a tone curve to better ones.

1. Wiener's filter undoes the present PSF.
2. A U-Net makes a sharp picture of that, says which of its edges and which data can be trusted, and
   reads from their halos how far the tone curve is off.
3. Least squares find the change to the PSF that would explain what the sharp picture leaves over.
4. A second U-Net draws the next PSF from that change, and from the data's spectrum.

All four steps are trained together, after Schuler et al., "Learning to deblur". It needs PyTorch.
"""

from typing import NamedTuple

import torch
from folded import FoldedUNet
from fourier import Fourier, Spectrum, places, stacked
from layers import Residual
from torch import nn
from torch.nn import functional
from training import quickly

CONTRAST = 0.2  # to which pictures are scaled
CLUES, FACTS = 8, 6


class Turn(NamedTuple):
    psf: torch.Tensor
    gamma: torch.Tensor
    sharp: (
        torch.Tensor
    )  # the picture in linear light. Only the training looks at this and the next.
    fitted: torch.Tensor  # the PSF that least squares give for its strong edges


class Draughtsman(nn.Module):
    """Returns the PSF. The first clue is the present one, and the second a fitted one."""

    def __init__(self, widths=(32, 48, 64)):
        super().__init__()
        a, b, c = widths
        self.first, self.last = nn.Conv2d(2 * CLUES, a, 3, 1, 1), nn.Conv2d(a, 3, 3, 1, 1)
        self.first_facts = nn.Conv2d(FACTS, a, 1)
        self.blocks = nn.ModuleList(map(Residual, (a, b, c, c, b, a)))
        self.down = nn.ModuleList([nn.Conv2d(a, b, 4, 2, 1), nn.Conv2d(b, c, 4, 2, 1)])
        self.up = nn.ModuleList([nn.ConvTranspose2d(c, b, 2, 2), nn.ConvTranspose2d(b, a, 2, 2)])
        self.overall = nn.Conv2d(c, c, 1)
        self.last.weight.data *= 0.1

    def forward(self, clues, facts):
        seen = torch.cat([3 * torch.tanh(clues), torch.tanh(8 * clues)], 1)
        with quickly() if self.training else torch.autocast("cpu", enabled=False):
            full = self.first(seen.contiguous(memory_format=torch.channels_last))
            full = self.blocks[0](full + self.first_facts(facts))
            half = self.blocks[1](self.down[0](full))
            quarter = self.blocks[2](self.down[1](half))
            quarter = self.blocks[3](quarter + self.overall(quarter.amax((2, 3), keepdim=True)))
            half = self.blocks[4](half + self.up[0](quarter))
            full = self.blocks[5](full + self.up[1](half))
        odds, heed = self.last(full.float()).split([1, 2], 1)
        drawn = (0.7 + heed) * (clues[:, :2].clip(0, 3) + 0.02).log()
        odds = 2 * odds + drawn.sum(1, keepdim=True)
        return odds.flatten(1).softmax(1).reshape(odds.shape)


class Tracer(nn.Module):
    """Takes planes of linear light, stored values and valid pixels, whose sides are multiples of 8.

    In training each crop has its own PSF and gamma. In use all crops share them.
    """

    def __init__(self):
        super().__init__()
        self.latent = FoldedUNet(8, 5, widths=(32, 64, 96), depths=((1, 1), (1, 1), (1, 1)))
        self.draughtsman = Draughtsman()
        # The logarithms of two strengths for Wiener's filter: without noise, and for each unit of it.
        self.damping = nn.Parameter(torch.tensor([0.002, 0.03, 60, 400]).log())
        self.ridge = nn.Parameter(torch.tensor([0.1, 0.1]).log())

    def pooled(self, planes):
        return planes if self.training else planes.mean(0, keepdim=True)

    def mean(self, planes):
        return self.pooled(planes.mean((2, 3), keepdim=True))

    def forward(self, planes, psf, gamma):
        light, stored, valid = planes.split(1, 1)
        picture, window = Fourier(light, light), Fourier(light, psf)
        L, K = picture.laplacian, window.forward(psf)
        unit = self.contrast(light) / CONTRAST
        z = (light - light.mean((2, 3), keepdim=True)) / unit
        inside = taper(psf, light)
        Z = picture.forward(laplacian(z, inside)).scaled(1 / L)
        log_power = self.pooled((Z.power * L * picture.share + 1e-7).log())
        log_noise = self.mean((log_power - L.log()) * L**4) / (L**4).mean()

        # 1. Only the change that the filter makes is used, which fades out towards the edges.
        least, per_noise = self.damping.exp().reshape(1, 4, 1, 1).split(2, 1)
        model = K.power + (least + per_noise * log_noise.exp()) * L
        wiener = K.conjugate.scaled(1 / model)
        sharpening = Spectrum(wiener.real - 1, wiener.imag)
        unexplained = 1 - K.power / model
        changes = picture.inverse(stacked(sharpening.times(Z), Z.scaled(4 * unexplained[:, :1])))

        # 2. A steeper curve would add a share of `bent` to the data, and of `halos` to the result.
        grey, dark = light / unit, 0.03 * self.mean(light) / unit

        def bent(values):
            values = values.clip(min=0) + dark
            return values * (values / (30 * dark)).log()

        B = picture.forward(laplacian(bent(grey), inside)).scaled(1 / L)
        halos = picture.inverse(sharpening.each(lambda part: part[:, 1:]).times(B))
        halos = (halos + bent(grey) - bent(grey + changes[:, 1:2])) * valid * inside
        strength = (self.mean(halos**2) + 1e-5).sqrt()
        halos = torch.tanh(halos / (3 * strength))
        told = torch.ones_like(z) * (gamma - 1.5)
        seen = [z, z + changes[:, :2], changes[:, 2:], valid * inside, 2 * stored - 1, told, halos]
        found, votes = self.latent(torch.cat(seen, 1))
        correction, gate, feature, trust, artefacts = found.split(1, 1)
        correction = correction / 2
        x = z + changes[:, :2].mean(1, keepdim=True) + correction
        edges = [laplacian(x, gate.sigmoid() * inside), laplacian(x, inside) + feature / 4]
        pixels = valid.sum((2, 3) if self.training else (0, 2, 3), keepdim=True) + 1
        vote = self.mean(votes) + 5 * self.mean(halos * artefacts)

        # 3.
        explained = K.times(picture.forward(correction))
        residual = picture.inverse(Z.scaled(unexplained.mean(1, keepdim=True)).minus(explained))
        R = picture.forward(residual * (trust.sigmoid() * valid * inside))
        E = picture.forward(torch.cat(edges, 1))
        gram = self.pooled(E.power) / L
        energy = self.mean(gram) + 1e-6
        smooth = functional.avg_pool2d(gram, 3, 1, 1, count_include_pad=False)
        inverse = 1 / (smooth + self.ridge.exp().reshape(1, 2, 1, 1) * energy)
        steps = E.conjugate.times(R).each(self.pooled).scaled(inverse)
        strong = E.each(lambda part: part[:, :1])
        direct = strong.conjugate.times(Z).each(self.pooled).scaled(inverse[:, :1])

        # 4.
        peak = psf.amax((2, 3), keepdim=True)
        phase = K.scaled(model[:, :1] ** -0.5)
        excess = log_power - model[:, :1].log()
        even = torch.cat([gram[:, :1] / energy[:, :1], log_power - self.mean(log_power)], 1)
        spectra = stacked(
            direct,
            steps,
            phase,
            phase.scaled(excess - self.mean(excess)),
            Spectrum(even, torch.zeros_like(even)),
        )
        fitted, moves, others = window.inverse(spectra).split([1, 2, CLUES - 4], 1)
        fitted = fitted / (fitted.abs().amax((2, 3), keepdim=True) + 1e-6)
        sizes = (moves**2).sum((2, 3), keepdim=True).add(1e-12).sqrt()  # as the picture adapts
        clues = torch.cat([psf / peak, fitted, 2 * moves / sizes, others], 1)
        density = energy[:, :1] * picture.share
        facts = [pixels.log() / 2 - 4.5, peak.log() + 2, log_noise / 3 + 3, density.log() / 2 + 3]
        facts.append((sizes / peak).log() / 2 + 2)
        next_psf = self.draughtsman(clues, torch.cat(facts, 1))
        return Turn(next_psf, gamma * vote.clip(-1, 1).exp(), light + unit * (x - z), fitted)

    def contrast(self, light):
        """The root mean square step between 8×8 blocks, which a blur changes little."""
        blocks = functional.avg_pool2d(light, 8)
        return (sum(self.mean(step**2) for step in differences(blocks)) + 1e-10).sqrt()


def differences(x):
    return x[..., 1:, :] - x[..., :-1, :], x[..., 1:] - x[..., :-1]


def laplacian(x, weights):
    """∇ᵀ(weights·∇x)"""
    down, across = differences(x)
    down = functional.pad(down * weights[..., 1:, :], (0, 0, 1, 1))
    across = functional.pad(across * weights[..., 1:], (1, 1))
    return down[..., :-1, :] - down[..., 1:, :] + across[..., :-1] - across[..., 1:]


def taper(psf, picture):
    """Weights that fall towards the picture's edges, over as far as the PSF spreads."""

    def ramp(profile, length):
        spread = (profile * places(profile.shape[-1], psf) ** 2).sum(-1, keepdim=True).sqrt()
        inward = length // 2 - (places(length, psf) + 0.5).abs()
        return (inward / (2 * spread + 1)).clip(max=1)

    down, across = ramp(psf.sum(3), picture.shape[2]), ramp(psf.sum(2), picture.shape[3])
    return down[..., None] * across[..., None, :]
