"""A search over shifts in the plane, along the whole of each visit.

The lane choice looks only sideways, which is enough on an open road. In a town, a drive's error along one street is
its error across the next, and signs say as much as lines do.
"""

from dataclasses import dataclass, replace

import numpy as np

from b2fmap.alignment.keyframes import HORIZONTAL, Closures, Keyframes
from b2fmap.alignment.settings import GRAPH, LANE_CHOICE, PACE, SEARCH, search_reach_m, suspected_sigma_m
from b2fmap.alignment.shift_scores import BIN_M, Lines, Viewers, add_sections, best_path, section_scores
from b2fmap.arrays import Floats, Ints, Mask, dot, groups, norm
from b2fmap.geometry.rays import LEVEL_M, cast_rays
from b2fmap.geometry.segments import MIRRORED
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, nearest_row

_SHARED_LINES = 0.5  # a keyframe with fewer lines in common, on average, has found nothing


@dataclass(frozen=True, eq=False)
class Registration:
    """Where each keyframe of a visit fits best."""

    keyframes: Ints
    shift: Floats  # (n, 2) from where the scene has it
    margin: Floats  # lead over the best fit in another lane
    on_lines: Mask
    on_sign: Mask


class Search:
    """Cross-sections of every visit through all the lines and tracks near it."""

    def __init__(self, scene: Scene, keyframes: Keyframes, corrected: Floats, settled: Mask) -> None:
        """`corrected` (stations, 2) is how far the scene already is from where GNSS expects it.

        `settled` marks the stations of cameras that see only their own lane, and have been put in it.
        """
        self.scene = scene
        self._keyframes = keyframes
        self._corrected = corrected
        self._settled = settled
        self._moved = np.zeros_like(corrected)  # by `rematch`, since the sections were cut
        tracks, segments, paths = scene.tracks, scene.segments, scene.paths
        self._rows = np.flatnonzero(tracks.number % np.take(PACE.section_stations, keyframes.pace)[scene.visit] == 0)
        self._normals = tracks.left[self._rows]
        self._first_section = np.searchsorted(scene.visit[self._rows], np.arange(scene.visits + 1))
        self._suspected_m = suspected_sigma_m(tracks.sigma_m[:, 0])
        reach_m = search_reach_m(tracks.sigma_m[:, 0])
        steps = int(reach_m / SEARCH.step_m)
        self._grid_m = np.arange(-steps, steps + 1) * SEARCH.step_m
        self._half = int(reach_m / BIN_M)

        sight_m = reach_m + float(tracks.reach_m.max())
        self._lines = cast_rays(tracks.points[self._rows], self._normals, segments, sight_m, SEARCH.levels * LEVEL_M)
        self._paths = cast_rays(tracks.points[self._rows], self._normals, paths, sight_m, SEARCH.levels * LEVEL_M)
        self._line_visit = segments.group[self._lines.segment]
        self._path_visit = paths.group[self._paths.segment]
        self._sign_rows = nearest_row(scene.signs.row)
        # A landmark that is vaguer than the search's steps would pass for a sharp one here.
        self._sharp_signs = np.linalg.eigvalsh(scene.signs.covariances[:, :2, :2])[:, 1] < SEARCH.vaguest_sign_m**2

    def _hits(self, rays: Ints, visit_met: Ints, sections: tuple[int, int], wanted: Mask) -> Ints:
        """Which rows of a table of ray hits lie in some sections, and met the wanted visits."""
        first, stop = np.searchsorted(rays, sections)
        return first + np.flatnonzero(wanted[visit_met[first:stop]])

    def _lines_at(self, hits: Ints, first_section: int, other_sigma_m: float) -> Lines:
        segments = self.scene.segments
        section, segment = self._lines.ray[hits], self._lines.segment[hits]
        normal = self._normals[section]
        types = segments.type[segment]
        width_m = SEARCH.line_width_m + np.sqrt(segments.variance[segment] + other_sigma_m**2)
        return Lines(
            section=section - first_section,
            offset_m=self._lines.offset_m[hits] + dot(self._moved[nearest_row(segments.row[segment])], normal),
            type=np.where(dot(segments.normal[segment], normal) < 0, MIRRORED[types], types),
            width_m=np.minimum(width_m, SEARCH.widest_line_m),
        )

    def _section_scores(
        self, visit: int, others: Mask, passing: Ints, sections: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        """For each section and sideways shift: the score of `SEARCH.score_m` of road, and the lines in common."""
        scene, (first, stop) = self.scene, sections
        own = self._hits(self._lines.ray, self._line_visit, sections, np.arange(len(others)) == visit)
        theirs = self._hits(self._lines.ray, self._line_visit, sections, others)
        own_sigma_m, their_sigma_m = (
            np.sqrt(scene.segments.variance[self._lines.segment[hits]]).sum() / max(len(hits), 1)
            for hits in (own, theirs)
        )
        section = self._paths.ray[passing]
        passed = nearest_row(scene.paths.row[self._paths.segment[passing]])
        offset_m = self._paths.offset_m[passing] + dot(self._moved[passed], self._normals[section])
        reach_m = scene.tracks.reach_m[self._rows[first:stop]]
        return section_scores(
            self._lines_at(own, first, their_sigma_m),
            self._lines_at(theirs, first, own_sigma_m),
            Viewers(section - first, offset_m, scene.tracks.reach_m[passed]),
            reach_m,
            self._half,
            SEARCH.match if others.sum() == 1 else SEARCH.consensus_match,
        )

    def register(self, visit: int, others: Mask) -> Registration | None:
        """Search one visit against some others. None if it meets none of them."""
        tracks = self.scene.tracks
        all_sections = (self._first_section[visit], self._first_section[visit + 1])
        passing = self._hits(self._paths.ray, self._path_visit, all_sections, others)
        if not len(passing):
            return None
        sections = (self._paths.ray[passing[0]], self._paths.ray[passing[-1]] + 1)
        scores, common = self._section_scores(visit, others, passing, sections)

        # The keyframes of those sections are the nodes, each with a field of scores over its shifts.
        normals = self._normals[slice(*sections)]
        owners = self._keyframes.of_station[self._rows[slice(*sections)]]
        keyframes = np.arange(owners[0], owners[-1] + 1)
        node = owners - owners[0]
        rows = self._keyframes.rows[keyframes]
        start = self._corrected[rows]
        partner_row = int(self.scene.paths.row[self._paths.segment[passing[len(passing) // 2]]])
        partner_sigma_m = tracks.sigma_m[partner_row, 0] * (others.sum() == 1)
        sigma_m = np.sqrt(tracks.sigma_m[rows, 0] ** 2 + partner_sigma_m**2 + SEARCH.step_m**2)
        pace = self._keyframes.pace[visit]
        spacing_m = PACE.keyframe_stations[pace] * STATION_STEP_M
        field = self._prior(sigma_m, spacing_m)
        # The reward for lines in common would draw all cameras that see only their own lane into one.
        elsewhere = np.abs(np.arange(-self._half, self._half + 1)) * BIN_M > LANE_CHOICE.other_lane_m
        scores -= SEARCH.leaving_per_m * SEARCH.score_m * self._settled[self._rows[slice(*sections)], None] * elsewhere
        scores *= PACE.section_stations[pace] * STATION_STEP_M / SEARCH.score_m
        add_sections(field, self._grid_m, scores, node, normals, dot(start[node], normals))
        signs = self._add_signs(field, keyframes, others)

        total, margin = self._best_path(field, tracks.left[rows], sigma_m, spacing_m)
        shift = total - start
        column = np.clip(np.rint(dot(shift[node], normals) / BIN_M).astype(np.intp), -self._half, self._half)
        on_lines = np.bincount(node, common[np.arange(len(node)), column + self._half] - _SHARED_LINES) > 0
        on_sign = np.zeros(len(rows), bool)
        for index, targets in signs:
            on_sign[index] |= norm(targets - total[index]).min() < 2 * SEARCH.sign_width_m
        return Registration(keyframes, shift, margin, on_lines, on_sign)

    def _best_path(self, field: Floats, normals: Floats, sigma_m: Floats, spacing_m: float) -> tuple[Floats, Floats]:
        sigma_m = np.maximum(sigma_m, self._suspected_m)
        jump_cost = np.float32(SEARCH.jump_per_sigma * SEARCH.step_m / max(self._suspected_m, GRAPH.drift_gnss_m))
        drift_cost = np.minimum(SEARCH.drift_per_sigma * SEARCH.step_m / sigma_m, jump_cost).astype(np.float32)
        steepest = max(SEARCH.steepest_drift, float(sigma_m.mean()) / SEARCH.drift_length_m)
        drift_steps = round(spacing_m * steepest / SEARCH.step_m)
        return best_path(field, self._grid_m, normals, drift_steps, drift_cost, jump_cost, LANE_CHOICE.other_lane_m)

    def _prior(self, sigma_m: Floats, spacing_m: float) -> Floats:
        """GNSS's opinion of each total shift, a Student's t with four degrees of freedom: (nodes, g, g)."""
        squared = (self._grid_m[:, None] ** 2 + self._grid_m**2).astype(np.float32)
        share = max(spacing_m / SEARCH.fix_length_m, 1 / len(sigma_m))
        variances, level = np.unique((sigma_m**2).round(1).astype(np.float32), return_inverse=True)
        return (np.float32(-3 * share) * np.log1p(squared / (4 * variances[:, None, None])))[level]

    def _add_signs(self, field: Floats, keyframes: Ints, others: Mask) -> list[tuple[int, Floats]]:
        """Reward the total shifts that put a sign on another's of its type. Returns them, with their nodes."""
        signs, rows = self.scene.signs, self._sign_rows
        node = self._keyframes.of_station[rows] - keyframes[0]
        theirs = np.flatnonzero(others[self.scene.visit[rows]] & self._sharp_signs)
        points = signs.points[theirs, :2] + self._moved[rows[theirs]]
        found = []
        for sign in np.flatnonzero((node >= 0) & (node < len(keyframes)) & self._sharp_signs):
            start = self._corrected[self._keyframes.rows[keyframes[node[sign]]]]
            targets = points[signs.type[theirs] == signs.type[sign]] - signs.points[sign, :2] + start
            targets = targets[np.abs(targets).max(axis=1) < self._grid_m[-1]]
            if len(targets):
                bells = np.exp(-0.5 * ((self._grid_m - targets.T[..., None]) / SEARCH.sign_width_m) ** 2)
                east, north = bells.astype(np.float32)
                field[node[sign]] += np.log1p(np.float32(np.exp(SEARCH.sign) / len(targets)) * east.T @ north)
                found.append((int(node[sign]), targets))
        return found

    def _pairs(self) -> list[tuple[int, int]]:
        """For each stretch of each visit, some partners that run beside it: the nearest, and others across the road."""
        paths, other = self._paths, self._path_visit
        visit = self.scene.visit[self._rows[paths.ray]]
        chosen: set[tuple[int, int]] = set()
        for rows in groups(visit):
            own = int(visit[rows[0]])
            rows = rows[other[rows] != own]
            section = np.unique(paths.ray[rows], return_inverse=True)[1]
            closeness = np.zeros((self.scene.visits, section.max(initial=0) + 1))
            closeness[other[rows], section] = np.exp(-0.5 * (paths.offset_m[rows] / (self._grid_m[-1] / 2)) ** 2)
            wanted = np.ones(closeness.shape[1])
            # Greedy cover: a stretch that has a partner counts for less, so every stretch gets some.
            for _ in range(2 * SEARCH.partners):
                worth = closeness @ wanted
                partner = int(np.argmax(worth))
                if worth[partner] < 1:
                    break
                chosen.add((min(own, partner), max(own, partner)))
                wanted = np.maximum(wanted - (closeness[partner] > 0.1) / SEARCH.partners, 0)
                closeness[partner] = 0
        return sorted(chosen)

    def pair_closures(self) -> Closures:
        """Closures from searching visits against each other, weighted by how sure each search is."""
        found = [Closures.between(np.zeros(0, np.intp), np.zeros(0, np.intp))]
        at = self.scene.tracks[self._keyframes.rows]
        keyframe_visit = self.scene.visit[self._keyframes.rows]
        for visit, partner in self._pairs():
            fit = self.register(visit, np.arange(self.scene.visits) == partner)
            if fit is None:
                continue
            useful = (fit.on_lines & (fit.keyframes % 2 == 0)) | fit.on_sign
            keyframes = fit.keyframes[useful]
            theirs = np.flatnonzero(keyframe_visit == partner)
            nearest = norm(at.points[keyframes, None, :2] - at.points[theirs, :2]).argmin(axis=1)
            normals = at.left[keyframes]
            information = normals[:, :, None] * normals[:, None] / SEARCH.sigma_m**2
            information[fit.on_sign[useful]] += np.eye(2) / SEARCH.sign_width_m**2
            closures = Closures.between(keyframes, theirs[nearest])
            closures.step[:, HORIZONTAL] = fit.shift[useful]
            closures.information[:, HORIZONTAL, HORIZONTAL] = information
            closures.trust[:] = np.maximum(fit.margin[useful], SEARCH.least_margin)
            found.append(closures)
        # Trust is relative: on a short or narrow road no search is sure, and the best of them must still lead.
        closures = Closures.concatenate(found)
        sure = min(SEARCH.sure_margin, float(np.quantile(closures.trust, SEARCH.sure_quantile))) if len(closures) else 1
        return replace(closures, trust=np.minimum(closures.trust / sure, 1) ** 2)

    def rematch(self, visits: Ints) -> Floats:
        """Search these visits in turn against all others. Returns the shift (keyframes, 2) of those that move."""
        moved = np.zeros((len(self._keyframes), 2))
        keyframe_visit = self.scene.visit[self._keyframes.rows]
        for visit in visits:
            fit = self.register(visit, np.arange(self.scene.visits) != visit)
            if fit is None:
                continue
            sideways_m = np.abs(dot(fit.shift, self.scene.tracks.left[self._keyframes.rows[fit.keyframes]]))
            astray = fit.on_lines & (sideways_m > SEARCH.rematch_m)
            astray |= fit.on_sign & (norm(fit.shift) > 3 * SEARCH.sign_width_m)
            if astray.any():
                own = np.flatnonzero(keyframe_visit == visit)
                moved[own] = fit.shift[np.clip(own - fit.keyframes[0], 0, len(fit.shift) - 1)]
                self._moved = moved[self._keyframes.of_station]
        return moved
