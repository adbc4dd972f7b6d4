"""What a good image looks like: convex priors, which give terms, and denoisers."""

from pathlib import Path
from typing import Any

from imrestore.priors.adaptive import Adaptive
from imrestore.priors.base import ConvexPrior, Prior
from imrestore.priors.collaborative import Nonlocal
from imrestore.priors.denoiser import Annealing, Denoiser
from imrestore.priors.frames import (
    DirectionalHaar,
    Framelet,
    FramePrior,
    Haar,
    WaveletDetails,
    WaveletVariation,
)
from imrestore.priors.learned import Combined, Learned
from imrestore.priors.risk import Evidence
from imrestore.priors.tgv import GeneralisedVariation
from imrestore.priors.tv import AnisotropicVariation, TotalVariation

__all__ = ["Annealing", "ConvexPrior", "Denoiser", "Evidence", "FramePrior", "Prior", "prior_from"]

PRIORS: dict[str, type[Prior]] = {
    prior.name: prior
    for prior in (
        Adaptive,
        TotalVariation,
        AnisotropicVariation,
        Framelet,
        DirectionalHaar,
        GeneralisedVariation,
        Nonlocal,
        WaveletVariation,
        Learned,
        Combined,
        Haar,
        WaveletDetails,
    )
}


def is_network(given: Any) -> bool:
    return isinstance(given, str | Path) and str(given).lower().endswith(".onnx")


def prior_from(given: Any, levels: int | None) -> Prior:
    """From a name, an ONNX file, or a function of an image and σ."""
    if not (callable(given) or is_network(given)):
        return PRIORS[given](levels=levels)
    from imrestore.priors.custom import Custom
    from imrestore.priors.exported import Exported

    return Custom(function=given) if callable(given) else Exported(path=Path(given).absolute())
