"""What a run may estimate, mend and skip. It follows from the settings, once."""

from dataclasses import dataclass
from typing import Self

from imrestore.config.schema import Settings
from imrestore.interface.commands import REPAIRS


@dataclass(frozen=True)
class Policy:
    repairs: tuple[str, ...]  # that may come first
    adapts: bool  # the energy may follow the noise and the picture
    corrects_operator: bool  # a PSF may be mended, and its error allowed for
    corrects_scan: bool  # stripes and the surroundings may be taken out of a sinogram
    restores_light: bool  # the shifts from a tone curve and from clipping are undone
    keeps_points: bool  # stars keep their pixels
    checks: bool  # a result may fall back towards the input
    settles: bool  # the solver may stop once the picture has stopped changing
    keeps_input: bool  # no iteration is taken, so the input comes back to the last bit
    best: bool  # quality counts for more than time, or than having an energy

    @classmethod
    def of(cls, settings: Settings, best: bool = False) -> Self:
        model, stop, any_solver = settings.model, settings.stop, settings.solver_name == "auto"
        # Naming a model, a lambda or a solver gets the papers' energy, on the data as given.
        adapts = any_solver and model.name == model.lam == "auto"
        repairs = REPAIRS * adapts if model.repairs is None else model.repairs
        noise = settings.degradation.noise or ""
        counts = settings.degradation.flat is not None
        return cls(
            repairs=repairs if stop.max_iter else (),
            adapts=adapts,
            corrects_operator=model.lam == "auto",
            # Whoever gives lambda for line integrals has stated the whole energy.
            corrects_scan=model.corrections == "always" or model.lam == "auto" or counts,
            restores_light=adapts and model.light and bool(stop.max_iter),
            keeps_points=adapts and model.points and bool(stop.max_iter),
            # Whoever gives the noise's level, or asks for more smoothing, insists.
            checks=adapts and bool(stop.max_iter) and model.strength <= 1 and ":" not in noise,
            settles=adapts and stop.given_tol is None and stop.rule == "auto",
            keeps_input=not stop.max_iter,
            best=best and adapts,
        )
