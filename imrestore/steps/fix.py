"""`fix` with no list of steps: one diagnosis says whether to deblur, to denoise, or neither."""

from dataclasses import replace

from msgspec import structs

from imrestore.blur.diagnosis import can_be_estimated
from imrestore.blur.extent import Extent
from imrestore.config import Settings
from imrestore.image.arrays import Shape
from imrestore.image.shot import Shot
from imrestore.noise.models import MODELS
from imrestore.steps.base import Shots, Step
from imrestore.steps.deblur import Deblur
from imrestore.steps.denoise import Denoise
from imrestore.steps.descreen import looks_screened
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.options import Option
from imrestore.steps.plan import Observations, Plan
from imrestore.steps.retouching import is_photograph
from imrestore.steps.wear import LOOKING_BYTES, signs_of_wear

WITHOUT_BLUR = {
    Extent.NONE: "no blur",
    Extent.BACKGROUND: "no blur but in the background",
    Extent.UNEXPLAINED: "a blur that could not be undone",
    None: "blur not sought",
}


class Fix(Step):
    name, uses_time, takes_volumes = "fix", True, True
    options = (
        Option(
            "steps",
            "A,B,...",
            "Exactly these steps, in this order: any of {choices}. Default: those that it needs.",
            key="steps",
        ),
        Option(
            "scan",
            "",
            "It is a print or film: also mend dust, cracks, a printer's dots and fading.",
            type=bool,
            default=False,
        ),
    )
    examples = (
        "photo.jpg",
        "photos/ -o fixed/",
        "prints/ --scan -o fixed/",
        "small.jpg --steps denoise,upscale --factor 3",
    )

    def __init__(
        self, settings: Settings, denoise: Settings | None = None, deblur: Settings | None = None
    ) -> None:
        """A config may give each of its two steps settings of its own."""
        super().__init__(settings)
        denoise, deblur = denoise or settings, deblur or settings
        unblurred = structs.replace(denoise.degradation, blur=None)
        self.denoise = Denoise(Denoise.at_best(structs.replace(denoise, degradation=unblurred)))
        model = MODELS.get(deblur.model.name)
        only_denoises = model and model.with_operator and deblur.degradation.blur is None
        self.deblur = None if only_denoises else Deblur(Deblur.at_best(deblur))

    def diagnose(self, shots: Shots) -> Diagnosis:
        found = self.denoise.diagnose(shots)
        if not self.deblur:
            return found
        # The grains of speckle, and the soft edges of a scan, would pass for blur.
        of_a_camera = not shots[0].is_mosaic and (not found.noise or found.noise.of_a_sensor)
        may_guess = of_a_camera and not self._spares(shots[0]) and can_be_estimated(shots[0].shape)
        sought = self.deblur.given or may_guess
        blur = self.deblur.blur_of(shots) if sought else None
        if blur and blur.is_present:
            return self.deblur.step_for(blur).diagnose_with(blur, shots[0])
        # A printed picture looks soft for its screen, and the closest blur would sharpen the dots.
        looks_soft = blur and blur.extent is Extent.UNEXPLAINED and is_photograph(shots[0])
        if looks_soft and looks_screened(shots[0].pixels):
            return found
        return replace(found, blur=blur)

    def _is_measurement(self, shot: Shot) -> bool:
        return shot.origin.is_measurement and not self.option("scan")

    def _spares(self, shot: Shot) -> bool:
        """A measurement is deblurred only if that is asked for, since its values are data. So is
        a descreened print, whose softness would pass for blur.
        """
        asked = self.deblur and self.deblur.settings.degradation.blur is not None
        return (self._is_measurement(shot) or shot.origin.is_descreened) and not asked

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Observations:
        """The plan of the step that is left out, which says what else was seen."""
        blur, shot = diagnosis.blur, shots[0]
        is_measurement = self._is_measurement(shot)
        is_blurred = bool(blur and blur.is_present)
        could_deblur = bool(self.deblur and can_be_estimated(shot.shape))
        wear = () if self.option("scan") or is_measurement else tuple(signs_of_wear(shot))
        found = [f"taken for a {'measurement' if is_measurement else 'photograph'}"]
        if self.deblur and not is_blurred:
            found.append(WITHOUT_BLUR[blur.extent if blur else None])
        return Observations(
            name=Denoise.name if is_blurred else Deblur.name,  # a deconvolution denoises too
            shape=shot.shape,
            found=(*found, *wear),
            wear=wear,
            spares_blur=could_deblur and is_measurement and self._spares(shot),
        )

    def plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        left_out = self.plan(shots, diagnosis)
        chosen = self.deblur if self.deblur and left_out.name == Denoise.name else self.denoise
        return [*chosen.plans(shots, diagnosis), left_out]

    def measuring_bytes(self, shape: Shape) -> float:
        blur = self.deblur.measuring_bytes(shape) if self.deblur else 0
        return self.denoise.measuring_bytes(shape) + blur + LOOKING_BYTES


STEP = Fix
