"""Finding the right lane: a search over shifts, along the whole of each visit.

Two drives are often more than half a lane apart, and ICP alone would lock on to the neighbouring line.
"""

from dataclasses import dataclass, replace

import numpy as np

from b2fmap.alignment.keyframes import Closures, Keyframes
from b2fmap.alignment.settings import GRAPH, PACE, SEARCH
from b2fmap.alignment.shift_scores import BIN_M, add_sections, best_path, section_scores
from b2fmap.arrays import Floats, Ints, Mask, dot, groups, left_of
from b2fmap.geometry.rays import LEVEL_M, RayHits, cast_rays
from b2fmap.geometry.segments import MIRRORED
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, nearest_row


@dataclass(frozen=True, eq=False)
class Registration:
    """Where each keyframe of a visit fits best."""

    keyframes: Ints
    shift: Floats  # (n, 2) from where the scene has it
    margin: Floats  # lead over the best fit in another lane
    common: Floats  # lines in common with the others
    on_sign: Mask


class Search:
    """Cross-sections of every visit through all the lines and tracks near it."""

    def __init__(self, scene: Scene, keyframes: Keyframes, corrected: Floats) -> None:
        """`corrected` (stations, 2) is how far the scene already is from the uploads."""
        self.scene, self._keyframes, self._corrected = scene, keyframes, corrected
        self._extra = np.zeros_like(corrected)  # what `rematch` has moved since the sections were cut
        tracks = scene.tracks
        self._rows = np.flatnonzero(tracks.number % np.take(PACE.section_stations, keyframes.pace)[scene.visit] == 0)
        self._normals = left_of(tracks.forward)
        spread_m = SEARCH.reach_sigmas * np.sqrt(2) * np.median(tracks.sigma_m[:, 0])
        reach_m = float(np.clip(spread_m, SEARCH.least_reach_m, SEARCH.most_reach_m))
        steps = int(reach_m / SEARCH.step_m)
        self._grid_m = np.arange(-steps, steps + 1) * SEARCH.step_m
        self._half = int(reach_m / BIN_M)
        rays = tracks.points[self._rows], self._normals[self._rows]
        sight_m = reach_m + float(tracks.reach_m.max())
        self._lines = cast_rays(*rays, scene.segments, sight_m, 1.5 * LEVEL_M)
        self._paths = cast_rays(*rays, scene.paths, sight_m, 1.5 * LEVEL_M)
        self._visits = scene.visits
        self._first_section = np.searchsorted(scene.visit[self._rows], np.arange(self._visits + 1))

    def _of_visit(self, crossings: RayHits, visit: int) -> RayHits:
        first, last = np.searchsorted(crossings.ray, self._first_section[visit : visit + 2])
        return crossings[first:last]

    def _table(self, crossings: RayHits, row: Floats, last_column: Floats | Ints, first_section: int) -> Floats:
        moved = dot(self._extra[nearest_row(row)], self._normals[self._rows[crossings.ray]])
        return np.column_stack([crossings.ray - first_section, crossings.offset_m + moved, last_column])

    def register(self, visit: int, others: Mask) -> Registration | None:
        """Search one visit against some others. None if it meets none of them."""
        scene, segments, paths = self.scene, self.scene.segments, self.scene.paths
        lines, passing = self._of_visit(self._lines, visit), self._of_visit(self._paths, visit)
        passing = passing[others[paths.group[passing.segment]]]
        if not len(passing):
            return None
        first, last = int(passing.ray[0]), int(passing.ray[-1])
        lines = lines[(lines.ray >= first) & (lines.ray <= last)]
        rows = self._rows[first : last + 1]

        types = segments.type[lines.segment]
        against = dot(segments.normal[lines.segment], self._normals[self._rows[lines.ray]]) < 0
        table = self._table(lines, segments.row[lines.segment], np.where(against, MIRRORED[types], types), first)
        path_rows = paths.row[passing.segment]
        tracks = self._table(passing, path_rows, scene.tracks.reach_m[nearest_row(path_rows)], first)
        group, sigma_m = segments.group[lines.segment], np.sqrt(segments.variance[lines.segment])
        own, theirs, alone = group == visit, others[group], others.sum() == 1
        typical_m = [sigma_m[side].mean() if side.any() else 0.0 for side in (own, theirs)]
        width_m = SEARCH.line_width_m + np.hypot(sigma_m, np.where(own, typical_m[1], typical_m[0]))
        table = np.column_stack([table, np.minimum(width_m, SEARCH.widest_line_m)])
        reach_m = scene.tracks.reach_m[rows]
        side = int((reach_m.max() + 2 * SEARCH.widest_line_m) / BIN_M)
        weights = (SEARCH.match if alone else SEARCH.consensus_match, SEARCH.first_match, SEARCH.clash, SEARCH.miss)
        scores, common = section_scores(table[own], table[theirs], tracks, reach_m, side, self._half, weights)

        owners = self._keyframes.of_station[rows]
        keyframes, node = np.arange(owners[0], owners[-1] + 1), owners - owners[0]
        at = self._keyframes.rows[keyframes]
        partner_sigma_m = float(np.median(scene.tracks.sigma_m[nearest_row(path_rows), 0])) if alone else 0.0
        sigma_m = np.hypot(scene.tracks.sigma_m[at, 0], np.hypot(partner_sigma_m, SEARCH.step_m))
        pace = self._keyframes.pace[visit]
        spacing_m = PACE.keyframe_stations[pace] * STATION_STEP_M
        field = self._prior(sigma_m, spacing_m)
        start = self._corrected[at]
        scores *= PACE.section_stations[pace] * STATION_STEP_M / SEARCH.score_m
        add_sections(field, self._grid_m, scores, node, self._normals[rows], dot(start[node], self._normals[rows]))
        signs = self._add_signs(field, keyframes, others)
        jump = np.float32(SEARCH.jump_per_m * SEARCH.step_m)
        drift = np.minimum(SEARCH.drift_per_sigma * SEARCH.step_m / sigma_m, jump).astype(np.float32)
        steepest = max(SEARCH.steepest_drift, float(np.median(sigma_m)) / SEARCH.drift_length_m)
        steps = round(spacing_m * steepest / SEARCH.step_m)
        total, margin = best_path(field, self._grid_m, self._normals[at], steps, drift, jump, SEARCH.other_lane_m)

        shift = total - start
        chosen = np.clip(
            np.round(dot(shift[node], self._normals[rows]) / BIN_M).astype(np.intp), -self._half, self._half
        )
        shared = np.bincount(node, common[np.arange(len(node)), chosen + self._half]) / np.maximum(np.bincount(node), 1)
        on_sign = np.zeros(len(at), bool)
        for index, targets in signs:
            on_sign[index] |= np.linalg.norm(targets - total[index], axis=1).min() < 2 * SEARCH.sign_width_m
        return Registration(keyframes, shift, margin, shared, on_sign)

    def _prior(self, sigma_m: Floats, spacing_m: float) -> Floats:
        """GNSS's opinion of each total shift, with heavy tails: (nodes, g, g)."""
        squared = (self._grid_m[:, None] ** 2 + self._grid_m**2).astype(np.float32)
        share = max(spacing_m / GRAPH.gnss_correlation_m, 1 / len(sigma_m))
        levels, level = np.unique((sigma_m**2).round(1).astype(np.float32), return_inverse=True)
        return (np.float32(-4 * share) * (np.sqrt(1 + squared / (4 * levels[:, None, None])) - 1))[level]

    def _add_signs(self, field: Floats, keyframes: Ints, others: Mask) -> list[tuple[int, Floats]]:
        """Reward the total shifts that put a sign on another's of its type. Returns them, with their nodes."""
        signs = self.scene.signs
        rows, node = nearest_row(signs.row), self._keyframes.of(signs.row) - keyframes[0]
        theirs, found = others[self.scene.visit[rows]], []
        for sign in np.flatnonzero((node >= 0) & (node < len(keyframes))):
            offsets = (signs.points[:, :2] + self._extra[rows] - signs.points[sign, :2])[
                theirs & (signs.type == signs.type[sign])
            ]
            targets = offsets + self._corrected[self._keyframes.rows[keyframes[node[sign]]]]
            targets = targets[np.abs(targets).max(axis=1) < self._grid_m[-1]]
            if len(targets):
                east, north = (
                    np.exp(-0.5 * ((self._grid_m - axis[:, None]) / SEARCH.sign_width_m) ** 2) for axis in targets.T
                )
                field[node[sign]] += np.log1p(np.exp(SEARCH.sign) * east.T @ north / len(targets))
                found.append((int(node[sign]), targets))
        return found

    def pairs(self) -> list[tuple[int, int]]:
        """For each stretch of each visit, some partners that run beside it: the nearest, and others across the road."""
        paths, visit = self._paths, self.scene.visit[self._rows[self._paths.ray]]
        other = self.scene.paths.group[paths.segment]
        chosen: set[tuple[int, int]] = set()
        for rows in groups(visit):
            own = int(visit[rows[0]])
            rows = rows[other[rows] != own]
            section = np.unique(paths.ray[rows], return_inverse=True)[1]
            closeness = np.zeros((self._visits, section.max(initial=0) + 1))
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
        """Sideways closures from searching visits against each other, weighted by how sure each search is."""
        found = [Closures.between(np.zeros(0, np.intp), np.zeros(0, np.intp))]
        points = self.scene.tracks.points[self._keyframes.rows, :2]
        for visit, partner in self.pairs():
            fit = self.register(visit, np.arange(self._visits) == partner)
            if fit is None:
                continue
            useful = ((fit.common > 0.5) & (fit.keyframes % 2 == 0)) | fit.on_sign
            keyframes = fit.keyframes[useful]
            theirs = np.flatnonzero(self.scene.visit[self._keyframes.rows] == partner)
            nearest = np.linalg.norm(points[keyframes, None] - points[theirs], axis=2).argmin(axis=1)
            normals = self._normals[self._keyframes.rows[keyframes]]
            closures = Closures.between(keyframes, theirs[nearest])
            closures.step[:, 3:5] = fit.shift[useful]
            closures.information[:, 3:5, 3:5] = normals[:, :, None] * normals[:, None] / SEARCH.sigma_m**2
            closures.information[fit.on_sign[useful], 3:5, 3:5] += np.eye(2) / SEARCH.sign_width_m**2
            closures.trust[:] = np.maximum(fit.margin[useful], SEARCH.least_margin)
            found.append(closures)
        # Trust is relative: on a short or narrow road no search is sure, and the best of them must still lead.
        closures = Closures.concatenate(found)
        sure = min(SEARCH.sure_margin, float(np.quantile(closures.trust, 0.8))) if len(closures) else 1.0
        return replace(closures, trust=np.minimum(closures.trust / sure, 1) ** 2)

    def rematch(self) -> Floats:
        """Search each visit in turn against all the others. Returns the shift (keyframes, 3) of those that move."""
        moved = np.zeros((len(self._keyframes), 3))
        for visit in range(self._visits):
            fit = self.register(visit, np.arange(self._visits) != visit)
            if fit is None:
                continue
            sideways = np.abs(dot(fit.shift, self._normals[self._keyframes.rows[fit.keyframes]]))
            astray = (sideways > SEARCH.rematch_m) & (fit.common > 0.5)
            astray |= fit.on_sign & (np.linalg.norm(fit.shift, axis=1) > 3 * SEARCH.sign_width_m)
            if astray.any():
                own = np.flatnonzero(self.scene.visit[self._keyframes.rows] == visit)
                moved[own, :2] = fit.shift[np.clip(own - fit.keyframes[0], 0, len(fit.shift) - 1)]
                self._extra = moved[self._keyframes.of_station, :2]
        return moved
