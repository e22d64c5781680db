"""The paper's ablation: the same alignment, then its baseline beside Bayesian fusion.

python -m benchmarks.ablation [DRIVES TRUTH]... [--picture FILE]     (without pairs: simulated roads)

The baseline gets the best of several settings on each road, chosen with the truth. The fusion gets its defaults.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np

from b2fmap import simulation
from b2fmap.arrays import Floats, arc_length, interpolate, unit
from b2fmap.drive import LINE_TYPES, Drive
from b2fmap.evaluation import Evaluation, evaluate, read_layer
from b2fmap.features import Trace
from b2fmap.formats import input_files, read_drive
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.pipeline.aligning import align_tile
from b2fmap.pipeline.build import build, excerpts_by_tile
from b2fmap.pipeline.traces import drive_traces
from benchmarks.paper import cluster_and_fit

GAPS_M, KNOTS_M = (0.15, 0.3, 0.6), (8.0, 20.0)


def seen_lines(drives: list[Drive]) -> tuple[list[Trace], list[Trace]]:
    """The drives' lines as uploaded, and aligned."""
    blocks = excerpts_by_tile(drives)
    alignments = {tile: align_tile(tile, excerpts) for tile, excerpts in blocks.items()}
    uploaded, aligned = (
        [
            trace
            for tile, excerpts in blocks.items()
            for trace in drive_traces(tile, excerpts, by)
            if trace.type != "track"
        ]
        for by in (None, alignments)
    )
    return uploaded, aligned


def collection(lines: list[tuple[str, Floats]]) -> dict[str, Any]:
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": positions.tolist()},
            "properties": {"kind": "lane_line", "type": type},
        }
        for type, positions in lines
    ]
    return {"type": "FeatureCollection", "features": features}


def best_baseline(aligned: list[Trace], truth: Any) -> Evaluation:
    frame, samples = LocalFrame(aligned[0].coordinates[0]), []
    for trace in aligned:
        points = frame.to_local(trace.coordinates)
        along = arc_length(points)
        if along[-1] > 2:
            points = interpolate(np.arange(0, along[-1], 1.0), along, points)
            samples.append(
                (points, unit(np.gradient(points, axis=0)), np.full(len(points), LINE_TYPES.index(trace.type)))
            )
    columns = [np.concatenate(column) for column in zip(*samples)]
    results = []
    for gap_m, knot_m in product(GAPS_M, KNOTS_M):
        fitted = cluster_and_fit(*columns, gap_m, knot_m)
        results.append(
            evaluate(collection([(LINE_TYPES[t], frame.to_geodetic(p)) for t, p in fitted if len(p) > 1]), truth)
        )
    return max(results, key=lambda e: e.coverage + e.precision - abs(e.redundancy - 1) - e.relative_m)


def compare(name: str, drives: list[Drive], truth: Any) -> None:
    for method, e in (
        ("baseline", best_baseline(seen_lines(drives)[1], truth)),
        ("ours", evaluate(build(drives).geojson(), truth)),
    ):
        figures = (e.absolute_m, e.relative_m, e.lane_width_m, e.coverage, e.precision, e.redundancy)
        print(f"| {name} | {method} | " + " | ".join(f"{figure:.3f}" for figure in figures) + " |", flush=True)


def picture(path: str) -> None:
    """A simulated exit as uploaded, aligned and fused, over the truth."""
    from matplotlib.figure import Figure

    road = simulation.motorway(seed=1)
    drives = simulation.simulate_fleet(road, 12, seed=1)
    start, onward = road.routes[0][0], unit(road.routes[0][len(road.routes[0]) // 3] - road.routes[0][0])
    axes = np.array([onward[:2], [-onward[1], onward[0]]]).T
    uploaded, aligned = ([trace.coordinates for trace in traces] for traces in seen_lines(drives))
    stages = {
        "As uploaded": uploaded,
        "Aligned": aligned,
        "Fused": [line.coordinates() for line in build(drives).lines],
    }
    figure = Figure(figsize=(10, 7), layout="constrained")
    for plot, (title, lines) in zip(figure.subplots(3, sharex=True, sharey=True), stages.items()):
        for line in road.lines:
            plot.plot(*((line.points - start)[:, :2] @ axes).T, color="0.82", linewidth=4)
        for positions in lines:
            plot.plot(*((road.frame.to_local(positions) - start)[:, :2] @ axes).T, color="#0b5fa5", linewidth=0.7)
        plot.set(xlim=(20, 280), ylim=(-20, 9), ylabel="across (m)")
        plot.set_title(title, loc="left")
    plot.set_xlabel("along (m). Twelve simulated drives; the true lines are grey.")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", nargs="*", metavar="DRIVES TRUTH")
    parser.add_argument("--picture", metavar="FILE")
    arguments = parser.parse_args()
    if arguments.picture:
        picture(arguments.picture)
        return
    print("| road | fusion | absolute (m) | relative (m) | lane width (m) | coverage | precision | redundancy |")
    for drives, truth in zip(arguments.pairs[::2], arguments.pairs[1::2], strict=True):
        compare(drives, [read_drive(file) for file in input_files([drives])], read_layer(truth))
    if not arguments.pairs:
        for layout in (simulation.motorway, simulation.roundabout, simulation.island):
            road = layout(seed=1)
            fleet = simulation.simulate_fleet(road, 12, seed=1)
            compare(f"simulated {layout.__name__}", fleet, simulation.truth_geojson(road, fleet))


if __name__ == "__main__":
    main()
