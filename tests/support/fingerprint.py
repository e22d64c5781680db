"""What the stages store and compute, in few numbers. Run as a module, it renews the record of them."""

import argparse
import dataclasses
import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from b2fmap import read_drive
from b2fmap.pipeline.build import excerpts_by_tile, run_stages
from b2fmap.pipeline.packing import PIPELINE_VERSION
from b2fmap.pipeline.shortlist import summarise

FOLDER = Path(__file__).parent.parent / "pipeline" / "fingerprint"  # simulated drives, and the record
RECORD = FOLDER / "record.json"


def _leaves(value, path):
    """Every array, number and text in a result, under the names of the fields that lead to it."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            yield from _leaves(getattr(value, field.name), f"{path}.{field.name}")
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _leaves(item, path)
    elif isinstance(value, np.ndarray | np.void) and value.dtype.names:
        for name in value.dtype.names:
            yield from _leaves(np.asarray(value[name]), f"{path}.{name}")
    elif isinstance(value, np.ndarray):
        yield f"{path} {value.dtype}", value
    elif isinstance(value, str):
        yield path, len(value)
    elif value is not None:
        yield path, value


def fingerprint():
    """For each field: how many numbers it holds, and their spread. Hashes are only counted."""
    blocks = excerpts_by_tile(read_drive(path) for path in sorted(FOLDER.glob("*.b2f")))
    excerpts = [excerpt for tile, block in blocks.items() for excerpt in block if excerpt.tile == tile.key]
    results = {"cut": excerpts, "shortlist": [summarise(excerpt) for excerpt in excerpts]}
    results |= {stage: list(by_tile.values()) for stage, by_tile in run_stages(blocks).items()}
    fields = defaultdict(list)
    for stage, values in results.items():
        for path, leaf in _leaves(values, stage):
            numbers = np.nan_to_num(np.asarray(leaf, float), posinf=0, neginf=0)
            fields[path].append(np.where(np.abs(numbers) < 1e11, numbers, 0).ravel())
    joined = {path: np.concatenate(parts) for path, parts in sorted(fields.items())}
    return {
        path: [len(numbers), float(f"{numbers.std():.7g}") if len(numbers) else 0] for path, numbers in joined.items()
    }


def differences(recorded, found):
    """The fields that differ by more than one processor's rounding does from another's."""
    return [
        path
        for path in sorted(recorded.keys() | found.keys())
        if path not in recorded or path not in found or not np.allclose(recorded[path], found[path], 1e-3, 1e-6)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unreleased", action="store_true", help="no release has this PIPELINE_VERSION")
    if not parser.parse_args().unreleased and json.loads(RECORD.read_text())["version"] == PIPELINE_VERSION:
        sys.exit("Raise PIPELINE_VERSION first.")
    rows = ",\n".join(f"{json.dumps(path)}: {json.dumps(row)}" for path, row in fingerprint().items())
    RECORD.write_text(f'{{"version": {PIPELINE_VERSION}, "fields": {{\n{rows}\n}}}}\n')


if __name__ == "__main__":
    main()
