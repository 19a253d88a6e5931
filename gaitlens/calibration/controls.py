"""The walks that a lab gave -> those that a calibration can use."""

from collections.abc import Sequence

from gaitlens.calibration.device_bundle import LEAST_CONTROLS
from gaitlens.errors import RefusalError
from gaitlens.signals.walk import find_walk
from gaitlens.training.cohort import LabelledWalk, Tell
from gaitlens.training.examples import Example, prepare


def usable_examples(walks: Sequence[LabelledWalk], tell: Tell) -> list[Example]:
    """As `prepare`. Controls whose feet are out of step are named together, since one flag cures them all."""
    examples = prepare(walks, tell, augment=False)
    kept = {id(each.recording) for each in examples}
    left_out = [each for each in walks if id(each.recording) not in kept and not each.person.patient]
    if names := [each.name for each in left_out if find_walk(each.recording).lag_s]:
        message = (
            f"The feet are out of step in {len(names)} of the controls' walks: {', '.join(names)}. Calibrate with "
            "--align-feet to use them. The bundle then aligns every walk from this device."
        )
        if len({each.person.id.casefold() for each in examples if not each.person.patient}) < LEAST_CONTROLS:
            raise RefusalError("feet_out_of_step", f"Fewer than {LEAST_CONTROLS} people have a usable walk. {message}")
        tell(message)
    return examples
