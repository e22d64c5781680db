"""What the lane choice of all passes tells the graph, which holds only those that give the shape."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from b2fmap.alignment.lane_choice import LaneChoice
from b2fmap.alignment.settings import CLAIMS, CROWD, LANE_CHOICE
from b2fmap.alignment.transects import Passages
from b2fmap.alignment.vehicles import vehicle_share
from b2fmap.arrays import Floats, Ints, Mask, dot, norm, sum_by
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, station_keys

_FAINT = 1e-9  # keeps a ratio at zero where nothing is known


def _mean_by(label: Ints, values: Floats, weight: Floats) -> Floats:
    """For each row, the weighted mean of those with its label."""
    return (np.bincount(label, weight * values) / (np.bincount(label, weight) + _FAINT))[label]


class Crowd:
    """The passages of all passes, as seen from the stations of a scene that has some of them."""

    def __init__(self, scene: Scene, passages: Passages, choice: LaneChoice) -> None:
        self._scene = scene
        self._passages = passages
        self._choice = choice
        keys = station_keys(scene.tracks.drive, scene.tracks.number)
        wanted = station_keys(passages.drive, np.rint(passages.station))
        self._row = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        self._in_scene = keys[self._row] == wanted
        self._share = vehicle_share(passages)
        self._information = self._share * passages.has_gnss / choice.sigma_m**2
        # A pass that is unsure of its lane takes the one that GNSS suggests, and would only confirm the map.
        sure = np.tanh(choice.margin / 2) * (choice.shared > 0.5)
        self._outside_information = self._information * sure * ~self._in_scene

    @property
    def registered(self) -> Mask:
        """For each passage: whether it has a share in the map's position."""
        return self._in_scene | (self._outside_information > 0)

    def _smoothed(self, values: Floats, width_m: float) -> Floats:
        """Sums over passages (n, ...) round each station, with Gaussian weights along its own track."""
        width = width_m / STATION_STEP_M
        place = np.arange(len(self._scene.tracks)) + self._scene.tracks.run * int(4 * width + 1)
        sums = sum_by(place[self._row[self._in_scene]], values[self._in_scene], place[-1] + 1)
        return gaussian_filter1d(sums, width, axis=0, mode="constant")[place]

    def _at_stations(self, values: Floats, default: float = 0.0) -> Floats:
        sums = self._smoothed(np.column_stack([values - default, np.ones(len(values))]), CROWD.local_m)
        return default + sums[:, 0] / (sums[:, 1] + _FAINT)

    def _as_vectors(self, sideways_m: Floats, width_m: float) -> Floats:
        """The shift (stations, 2) that best explains sideways ones. Along a straight road it stays zero."""
        normal = self._passages.normal
        information = self._smoothed(normal[:, :, None] * normal[:, None], width_m)
        gradient = self._smoothed(sideways_m[:, None] * normal, width_m)
        ridge = CROWD.ridge * np.trace(information, axis1=1, axis2=2) + _FAINT
        solved = np.linalg.solve(information + ridge[:, None, None] * np.eye(2), gradient[..., None])
        return (1 + CROWD.ridge) * solved[..., 0]

    def lane_shift(self) -> Floats:
        """The shift (stations, 2) that puts each station in its lane, and the road where its passes say on average."""
        weight = self._share * self._in_scene / self._choice.sigma_m**2
        shift_m = self._choice.shift_m
        return self._as_vectors(shift_m - _mean_by(self._passages.transect, shift_m, weight), CROWD.local_m)

    def on_open_road(self) -> Mask:
        """The stations that are far from any sharp bend, so that a sideways shift says all that matters."""
        left = self._scene.tracks.left[self._row]
        sums = self._smoothed(np.column_stack([left, np.ones(len(left))]), CROWD.smoothing_m)
        return norm(sums[:, :2]) > CROWD.straightness * sums[:, 2]

    def margin(self) -> Floats:
        """At each station, the log of the odds on its lane. Where no other pass is near, there is nothing to choose.

        Margins hold given all the other passes. So none is believed where the two directions have been moved
        further against each other than their GNSS allows. Nor is one where that GNSS leaves open how the two lie:
        the lane choice does not draw them together, and would map a two-way street twice.
        """
        transect, traffic = self._passages.transect, self._passages.traffic
        sure = LANE_CHOICE.greatest_margin
        margin = np.where(np.bincount(transect)[transect] > 1, np.minimum(self._choice.margin, sure), sure)
        count = 2 * transect.max(initial=0) + 2
        total = np.bincount(traffic, self._information, count) + _FAINT
        mean_m = np.bincount(traffic, self._information * self._choice.shift_m, count) / total
        oncoming = traffic ^ 1
        sigma_m = np.sqrt(1 / total[traffic] + 1 / total[oncoming])
        allowed_m = np.maximum(CLAIMS.failed_sigmas * sigma_m, CROWD.oncoming_leeway_m)
        believed = np.abs(mean_m[traffic] - mean_m[oncoming]) < allowed_m
        believed &= (sigma_m < CROWD.oncoming_sigma_m) | (np.bincount(traffic, minlength=count)[oncoming] == 0)
        return self._at_stations(margin * believed)

    def vehicle_share(self) -> Floats:
        """What each station's GNSS counts for, since its vehicle's other drives err alike."""
        return self._at_stations(self._share, default=1.0)

    def outside_information(self) -> Floats:
        """At each station, the information in 1/m² of the GNSS of passes beside it that the scene does not have."""
        traffic = self._passages.traffic
        return self._at_stations(sum_by(traffic, self._outside_information, traffic.max(initial=0) + 1)[traffic])

    def pull(self, shift: Floats, information: Floats) -> Floats:
        """How far (stations, 2) the passes outside the scene move it, once the graph has shifted it by `shift`.

        `information` is that of the scene's own passes, at each station.
        """
        passages, choice = self._passages, self._choice
        traffic = passages.traffic
        weight = self._outside_information
        for _ in range(2):
            off_m = np.abs(choice.shift_m - _mean_by(traffic, choice.shift_m, weight))
            weight = self._outside_information / np.maximum(off_m / (CROWD.huber_sigmas * choice.sigma_m), 1)
        wanted_m = choice.shift_m - _mean_by(traffic, choice.shift_m, weight)
        lacking_m = _mean_by(traffic, wanted_m - dot(shift[self._row, :2], passages.normal), 1.0 * self._in_scene)
        outside = np.bincount(traffic, self._outside_information)[traffic]
        return self._as_vectors(lacking_m * outside / (outside + information[self._row]), CROWD.smoothing_m)

    def lane_doubt(self) -> tuple[Floats, Floats]:
        """At each station: the probability that its lane is not where the map has it, and what that adds in m².

        A lane is as sure as the surest pass in it. Each unsure pass also leaves the mean of all a little open.
        """
        passages, choice = self._passages, self._choice
        traffic = passages.traffic
        others = np.bincount(traffic)[traffic] > 1
        wrong = expit(-choice.margin) * others * (passages.reach_m < LANE_CHOICE.own_lane_m)
        lane_m = np.mean(LANE_CHOICE.lane_width_m)
        # Keys of strips half a lane wide; a pass vouches for its own and the next.
        strip = np.floor((passages.offset_m + choice.shift_m) * 2 / lane_m).astype(np.intp)
        reach = np.abs(strip).max(initial=0) + 1
        key = traffic * (2 * reach + 1) + strip + reach
        least = np.ones(key.max(initial=0) + 2)
        np.minimum.at(least, key, wrong)
        doubt = np.minimum.reduce([least[key - 1], least[key], least[key + 1]])
        # If all are in one lane, a mistake invents no lane, and puts this one only half a lane off.
        passes = np.bincount(key, minlength=len(least))
        doubt *= np.where(passes[key - 1] + passes[key] + passes[key + 1] < np.bincount(traffic)[traffic], 1, 0.5)
        weight = self._information / (np.bincount(traffic, self._information)[traffic] + _FAINT)
        of_mean = np.bincount(traffic, wrong * weight**2)[traffic]
        return self._at_stations(doubt), self._at_stations(lane_m**2 * (doubt + of_mean))
