"""A drive as a header and tables of integers: what `.b2f` stores and what the digest hashes.

Rounding a drive that was rebuilt from its integers gives the same integers, so a drive and its
`.b2f` have one digest. Stored files and digests depend on every constant and order here: never change them.
"""

import hashlib
import json
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.drive import Drive, Line, Poses
from b2fmap.errors import InputError
from b2fmap.formats.covariances import AT_ONCE, upper_triangles
from b2fmap.formats.drive_json import FORMAT
from b2fmap.formats.fields import read_date
from b2fmap.formats.landmarks import JUNCTION_SHAPES

Header = dict[str, Any]
Tables = dict[str, Ints]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PER_SECOND = 1e6
_POSITION_STEPS = np.array([1e7, 1e7, 100.0])  # per degree and per metre: at worst 9.4 mm off in space
_QUATERNION_STEPS = 16384
_STEPS_PER_OCTAVE = 32  # sizes are within 1.1 %
_LOWEST_OCTAVE = -24  # smaller sizes are raised to 2⁻²⁴
_SHEAR_STEPS = 64


def version_of(header: Header) -> int:
    """2 for a drive with colours or a junction's detectors. Any other keeps the bytes and the digest of version 1."""
    return 2 if "detectors" in header else 1


def quantise(drive: Drive) -> tuple[Header, Tables]:
    line_types, line_codes = _names_and_codes([line.type for line in drive.lines])
    sign_types, sign_codes = _names_and_codes([sign.type for sign in drive.signs])
    header = {
        "id": drive.id,
        "vehicle": drive.vehicle,
        "started_us": (read_date(drive.started, "started") - _EPOCH) // timedelta(microseconds=1),
        "line_types": line_types,
        "sign_types": sign_types if drive.signs or drive.detects_signs else None,
    }
    tables = _pose_tables(drive.poses) | _line_tables(drive.lines, line_codes)
    tables["signs"] = _rows([(code, sign.t is not None) for code, sign in zip(sign_codes, drive.signs)], 2)
    tables |= _landmark_tables(drive.signs, "sign", "position")

    colours, colour_codes = _names_and_codes([line.colour for line in drive.lines])
    detectors = [kind for kind in JUNCTION_SHAPES if getattr(drive, kind) is not None]
    if detectors or set(colours) - {"unknown"}:
        header |= {"line_colours": colours, "detectors": detectors}
        tables["line_colours"] = _rows(colour_codes, 1)
        for kind, shape in JUNCTION_SHAPES.items():
            landmarks = getattr(drive, kind) or ()
            tables[kind] = _rows([landmark.t is not None for landmark in landmarks], 1)
            tables |= _landmark_tables(landmarks, kind.removesuffix("s"), shape.key)

    for name, table in tables.items():
        if not (np.abs(table) < 2**53).all():
            raise InputError(name, "holds NaN or a number far out of range")
    return header, {name: np.rint(table).astype(np.int64) for name, table in tables.items()}


def restore(header: Header, tables: Tables) -> dict[str, Any]:
    """The input for `drive_from_dict`. Tables that do not fit together raise ValueError or LookupError."""
    sign_codes, sign_timed = tables["signs"].T
    signs = _restore_landmarks(tables, sign_timed, "sign", "position", points=1)
    for sign, name in zip(signs, _names(header["sign_types"], sign_codes)):
        sign["type"] = name
    lines = _restore_lines(header, tables)
    document = {
        "format": FORMAT,
        "id": header["id"],
        "vehicle": header["vehicle"],
        "started": _EPOCH + timedelta(microseconds=header["started_us"]),
        "poses": _restore_poses(tables),
        "lines": lines,
        "signs": None if header["sign_types"] is None else signs,
    }
    if "line_colours" in tables:
        for line, name in zip(lines, _names(header["line_colours"], tables["line_colours"].ravel()), strict=True):
            line["colour"] = name
        for kind, shape in JUNCTION_SHAPES.items():
            found = _restore_landmarks(tables, tables[kind].ravel(), kind.removesuffix("s"), shape.key, shape.points)
            document[kind] = found if found or kind in header["detectors"] else None
    return document


def header_bytes(header: Header) -> bytes:
    return json.dumps(header, sort_keys=True, separators=(",", ":")).encode()


def drive_digest(drive: Drive) -> str:
    """A SHA-256 of the drive's content, id included, that is the same however the drive was written down."""
    header, tables = quantise(drive)
    digest = hashlib.sha256(header_bytes(header))
    for table in tables.values():
        digest.update(len(table).to_bytes(8, "little"))
        digest.update(table.astype("<i8").tobytes())
    return digest.hexdigest()


def _pose_tables(poses: Poses) -> dict[str, Floats]:
    no_gnss = np.isnan(poses.sigma).any(axis=1, keepdims=True)
    return {
        "pose_times": poses.t[:, None] * _PER_SECOND,
        "pose_positions": poses.position * _POSITION_STEPS,
        "pose_quaternions": _quaternion_codes(poses.quaternion_wxyz),
        "pose_sigmas": np.where(no_gnss, 0, 1 + _size_codes(poses.sigma)),
    }


def _restore_poses(tables: Tables) -> dict[str, Any]:
    sigma_codes = tables["pose_sigmas"]
    quaternions = tables["pose_quaternions"].astype(float)
    return {
        "t": tables["pose_times"].ravel() / _PER_SECOND,
        "position": tables["pose_positions"] / _POSITION_STEPS,
        "quaternion_wxyz": quaternions / np.linalg.norm(quaternions, axis=1)[:, None] if len(quaternions) else None,
        "sigma": np.where(sigma_codes == 0, np.nan, _sizes(sigma_codes - 1)),
    }


def _line_tables(lines: Sequence[Line], type_codes: list[int]) -> dict[str, Floats]:
    points = np.concatenate([np.empty((0, 3)), *(line.control_points for line in lines)])
    rows = [(code, len(line.control_points), line.t is not None) for code, line in zip(type_codes, lines)]
    return {
        "lines": _rows(rows, 3),
        "line_times": _rows([line.t for line in lines if line.t is not None], 2) * _PER_SECOND,
        "control_points": points * _POSITION_STEPS,
        "control_covariances": _line_covariance_codes(lines),
    }


def _restore_lines(header: Header, tables: Tables) -> list[dict[str, Any]]:
    type_codes, counts, timed = tables["lines"].T
    if counts.min(initial=0) < 0:
        raise ValueError("a count is negative")
    if not sum(counts.tolist()) == len(tables["control_points"]) == len(tables["control_covariances"]):
        raise ValueError("the lines' counts do not add up to the control points")
    points = tables["control_points"] / _POSITION_STEPS
    covariances = _covariances(tables["control_covariances"])
    types = _names(header["line_types"], type_codes)
    rows = [slice(end - count, end) for count, end in zip(counts, counts.cumsum())]
    return [
        {"type": type, "t": t, "control_points": points[own], "covariances": covariances[own]}
        for type, t, own in zip(types, _times(tables["line_times"], timed), rows)
    ]


def _landmark_tables(landmarks: Sequence[Any], name: str, key: str) -> dict[str, Floats]:
    covariances = _rows([landmark.covariance for landmark in landmarks], 9).reshape(-1, 3, 3)
    return {
        f"{name}_times": _rows([landmark.t for landmark in landmarks if landmark.t is not None], 1) * _PER_SECOND,
        f"{name}_positions": _rows([getattr(landmark, key) for landmark in landmarks], 3) * _POSITION_STEPS,
        f"{name}_covariances": _covariance_codes(covariances),
    }


def _restore_landmarks(tables: Tables, timed: Ints, name: str, key: str, points: int) -> list[dict[str, Any]]:
    times = _times(tables[f"{name}_times"].ravel(), timed)
    positions = tables[f"{name}_positions"] / _POSITION_STEPS
    if points > 1:
        positions = positions.reshape(-1, points, 3)
    covariances = _covariances(tables[f"{name}_covariances"])
    return [
        {"t": t, key: position, "covariance": covariance}
        for t, position, covariance in zip(times, positions, covariances, strict=True)
    ]


def _names_and_codes(names: list[str]) -> tuple[list[str], list[int]]:
    """The names that occur, sorted, and each item's index among them."""
    distinct = sorted(set(names))
    code_of = {name: code for code, name in enumerate(distinct)}
    return distinct, [code_of[name] for name in names]


def _names(distinct: list[str], codes: Ints) -> list[str]:
    if codes.min(initial=0) < 0:
        raise ValueError("a type or colour is negative")
    return [distinct[code] for code in codes]


def _rows(items: list[Any], width: int) -> Floats:
    return np.array(items, dtype=float).reshape(-1, width)


def _times(codes: Ints, timed: Ints) -> list[Any]:
    if np.count_nonzero(timed) != len(codes):
        raise ValueError("the times do not match their flags")
    seconds = iter(codes / _PER_SECOND)
    return [next(seconds) if flag else None for flag in timed]


def _size_codes(sizes: Floats) -> Floats:
    return np.rint(_STEPS_PER_OCTAVE * (np.log2(np.maximum(sizes, 2.0**_LOWEST_OCTAVE)) - _LOWEST_OCTAVE))


def _sizes(codes: Floats | Ints) -> Floats:
    return np.exp2(codes / _STEPS_PER_OCTAVE + _LOWEST_OCTAVE)


def _quaternion_codes(quaternions: Floats | None) -> Floats:
    """Scaled so that the largest component is +16384, which makes q, −q and a rounded q alike."""
    if quaternions is None:
        return np.empty((0, 4))
    codes = np.rint(quaternions / np.abs(quaternions).max(axis=1, keepdims=True) * _QUATERNION_STEPS)
    return codes * np.sign(np.take_along_axis(codes, np.abs(codes).argmax(axis=1)[:, None], axis=1))


def _line_covariance_codes(lines: Sequence[Line]) -> Floats:
    covariances = np.concatenate([np.empty((0, 3, 3)), *(line.covariances for line in lines)])
    parts = np.split(covariances, range(AT_ONCE, len(covariances), AT_ONCE))
    return np.concatenate([_covariance_codes(part) for part in parts])


def _covariance_codes(covariances: Floats) -> Floats:
    """The factors of P = L D Lᵀ, (n, 6).

    Rounding P's own entries would ruin the small sideways variance of a line that runs diagonally.
    Here every direction keeps its variance within about 2 %, and any integers give a valid matrix.
    """
    ee, en, eu, nn, nu, uu = upper_triangles(covariances).T
    floor = 2.0**_LOWEST_OCTAVE
    east = np.maximum(ee, floor)
    north_on_east = en / east
    up_on_east = eu / east
    north = np.maximum(nn - en * north_on_east, floor)
    up_on_north = (nu - en * up_on_east) / north
    sizes = _size_codes(np.stack([east, north, uu - eu * up_on_east - north * up_on_north**2]))
    root_e, root_n, root_u = np.sqrt(_sizes(sizes))
    ne = np.rint(_SHEAR_STEPS * north_on_east * root_e / root_n)
    un = np.rint(_SHEAR_STEPS * up_on_north * root_n / root_u)
    # The last factor makes up for the rounding of the first.
    ne_error = ne - _SHEAR_STEPS * north_on_east * root_e / root_n
    ue = np.rint(_SHEAR_STEPS * up_on_east * root_e / root_u + ne_error * un / _SHEAR_STEPS)
    return np.column_stack([*sizes, ne, ue, un])


def _covariances(codes: Ints) -> Floats:
    """Upper triangles (n, 6)."""
    factors = np.tile(np.eye(3), (len(codes), 1, 1))
    factors[:, [1, 2, 2], [0, 0, 1]] = codes[:, 3:] / _SHEAR_STEPS
    factors *= np.sqrt(_sizes(codes[:, :3]))[:, :, None]
    return upper_triangles(factors @ factors.transpose(0, 2, 1))
