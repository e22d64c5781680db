"""The thresholds of an evaluation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EvaluationSettings:
    step_m: float = 0.5  # between samples of a line; a bend of 5 m radius is straight to 6 mm over it
    window_m: float = 100.0  # a square that is fitted as one rigid piece: about what a vehicle sees at once
    search_m: float = 8.0  # the largest absolute error that is looked for: over two lanes
    tolerance_m: float = (
        0.5  # after the fit, a line this near counts for coverage and precision: a car's room in its lane
    )
    gate_m: float = 1.0  # after the fit, a line this near counts for the errors; well under half a lane
    level_m: float = 4.0  # lines further apart in height are on different decks
    lane_widths_m: tuple[float, float] = (2.5, 4.5)  # surveyed lines this far apart bound a lane
    within_m: float = float("inf")  # map further than this from every surveyed line is not judged
    pairing_m: float = 2.5  # after the fit, a landmark this near is the surveyed one: under a lane's width
    sign_pairing_m: float = 4.0  # a sign's type has to agree too, so it may lie further off
    least_drives: int = 2  # a landmark that fewer drives could see is not missed, for one sighting may be false
