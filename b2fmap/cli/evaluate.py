"""`b2fmap evaluate`."""

import json
from functools import partial
from pathlib import Path

import click

_LABELS = {
    "absolute_m": ("absolute error", "{:.3f} m"),
    "relative_m": ("relative error", "{:.3f} m"),
    "lane_width_m": ("lane-width error", "{:.3f} m"),
    "coverage": ("coverage", "{:.1%}"),
    "precision": ("precision", "{:.1%}"),
    "redundancy": ("redundancy", "{:.2f}"),
    "type_accuracy": ("type accuracy", "{:.1%}"),
    "within_2_sigma": ("within 2 sigma", "{:.1%}"),
    "map_km": ("map lines", "{:.2f} km"),
    "truth_km": ("surveyed lines", "{:.2f} km"),
}
_LANDMARK_LABELS = {  # shown only if the survey has such landmarks
    "sign_recall": ("sign recall", "{:.1%}"),
    "sign_precision": ("sign precision", "{:.1%}"),
    "stop_line_recall": ("stop line recall", "{:.1%}"),
    "stop_line_precision": ("stop line precision", "{:.1%}"),
    "stop_line_m": ("stop line error", "{:.3f} m"),
    "crosswalk_recall": ("crosswalk recall", "{:.1%}"),
    "crosswalk_precision": ("crosswalk precision", "{:.1%}"),
    "light_recall": ("light recall", "{:.1%}"),
    "light_precision": ("light precision", "{:.1%}"),
    "light_links": ("light links", "{:.1%}"),
}
_FILE = click.Path(path_type=Path)


@click.command()
@click.argument("map_file", metavar="MAP", type=_FILE)
@click.argument("truth_file", metavar="TRUTH", type=_FILE)
@click.option("--plot", type=_FILE, metavar="FILE", help="Draw the errors to a .png, .svg or .pdf file.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@click.option("--truth-layer", metavar="NAME", help="The layer to use, if several of TRUTH's have lines.")
@click.option("--truth-crs", metavar="CRS", help="TRUTH's coordinate system, if it states none or a wrong one.")
@click.option(
    "--within",
    type=click.FloatRange(0, min_open=True),
    metavar="METRES",
    help="Judge only the map this near a surveyed line, for a survey of part of it.",
)
def evaluate(
    map_file: Path,
    truth_file: Path,
    plot: Path | None,
    as_json: bool,
    truth_layer: str | None,
    truth_crs: str | None,
    within: float | None,
) -> None:
    """Measure a map's accuracy against a survey.

    MAP and TRUTH are Lanelet2 maps, or files in any format and coordinate system that GeoPandas reads. Signs, stop
    lines, crosswalks and traffic lights are judged too, if TRUTH has them.
    """
    from tqdm import tqdm

    from b2fmap import evaluation
    from b2fmap.evaluation.plot import check_can_plot, plot_evaluation

    if plot:
        check_can_plot(plot)
    result = evaluation.evaluate(
        evaluation.read_layer(map_file),
        evaluation.read_layer(truth_file, truth_layer, truth_crs),
        evaluation.EvaluationSettings(within_m=within or float("inf")),
        partial(tqdm, desc="comparing", unit="window", delay=2, leave=False, disable=None),
    )
    figures = result.figures()
    if as_json:
        click.echo(json.dumps(figures, indent=2))
    else:
        for name, (label, pattern) in _LABELS.items():
            click.echo(f"{label:<18}{'-' if figures[name] is None else pattern.format(figures[name])}")
        for name, (label, pattern) in _LANDMARK_LABELS.items():
            if figures[name] is not None:
                click.echo(f"{label:<21}{pattern.format(figures[name])}")
    if result.map_km and not result.coverage:
        click.echo("No map line lies near a surveyed one; check both layers' coordinate systems.", err=True)
    if plot:
        plot_evaluation(result, plot)
