"""Saved boundaries: one NumPy .npz archive, without pickles or code.

The book's API page describes the format. Every version that was ever written must keep opening.
"""

from __future__ import annotations

import dataclasses
import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from . import _checks as check
from . import models, options
from ._hedge import Hedge
from ._network import Network, weight_shapes
from .boundary import Boundary, History, _Coordinates
from .contracts import Region
from .problem import Problem
from .recipe import Recipe

_FORMAT, _VERSION = "nosb-boundary", 1
_NETWORK_ARRAYS = ("weights", "mean", "whitening")
_BUILT_IN = {
    name: kind
    for module in (models, options)
    for name, kind in vars(module).items()
    if dataclasses.is_dataclass(kind) and kind.__module__ == module.__name__ and name[0] != "_"
}
_DAMAGE = (
    ValueError, TypeError, KeyError, IndexError, AttributeError, EOFError, MemoryError,
    RuntimeError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def _save(boundary: Boundary, path: str | os.PathLike[str]) -> None:
    arrays = {"knots": boundary._knots, "centre": boundary._centre}
    arrays["snapshots"] = np.array(list(boundary._past.values()))
    arrays |= {f"history_{name}": values for name, values in boundary.history._asdict().items()}
    networks = {f"hedge{i}_": hedge.network for i, hedge in enumerate(boundary._hedges.values())}
    for prefix, network in {"": boundary._network, **networks}.items():
        arrays |= {prefix + name: getattr(network, name) for name in _NETWORK_ARRAYS}
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "maturity": boundary.maturity,
        "region": dataclasses.asdict(boundary.region),
        "recipe": dataclasses.asdict(boundary.recipe),
        "coordinates": boundary._coordinates._asdict(),
        "scale": boundary._scale,
        "logarithmic": boundary._logarithmic,
        "skips_zero": boundary._skips_zero,
        "sizes": boundary._network.sizes,
        "mix": boundary._network.mix,
        "snapshot_steps": list(boundary._past),
        "hedges": [
            {"fingerprint": fingerprint, "sizes": hedge.network.sizes, "mix": hedge.network.mix}
            | {name: getattr(hedge, name) for name in Hedge._fields[1:]}
            for fingerprint, hedge in boundary._hedges.items()
        ],
        "problem": _describe(boundary.problem),
    }
    text = json.dumps(header, default=lambda array: array.tolist())
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    check.count("file size", sum(x.nbytes + 256 for x in arrays.values()), 0, check.MAX_FILE_BYTES)

    target = Path(path)
    if not target.parent.is_dir():
        raise check.refuse("path", str(path), "create its folder first", FileNotFoundError)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _describe(problem: Problem | None) -> dict[str, Any] | None:
    if problem is None:
        return None
    description = {f.name: getattr(problem, f.name) for f in dataclasses.fields(problem)}
    for part in ("model", "contract"):
        kind = type(description[part])
        if _BUILT_IN.get(kind.__name__) is not kind:
            return None
        description[part] = [kind.__name__, dataclasses.asdict(description[part])]
    return description


def load(path: str | os.PathLike[str], problem: Problem | None = None) -> Boundary:
    """Read a boundary that `Boundary.save` wrote.

    Args:
        path: The file.
        problem: Needed by `stops` and `plot` only if the model or the contract is your own,
            because a file holds no code.

    Raises:
        ValueError: If the file is truncated, foreign, too large, or from a newer nosb.
    """
    with open(path, "rb") as file:
        try:
            boundary = _read(file)
        except _DAMAGE as error:
            raise ValueError(
                f"path={str(path)!r} is not a boundary that this nosb can read ({error}). "
                "Give a complete file written by Boundary.save."
            ) from error
    if problem is None:
        return boundary
    boundary._engine(problem)
    return dataclasses.replace(boundary, problem=problem)


def _read(file: Any) -> Boundary:
    if os.fstat(file.fileno()).st_size > check.MAX_FILE_BYTES:
        raise ValueError(f"it is larger than the limit of {check.MAX_FILE_BYTES:,} bytes")
    if not zipfile.is_zipfile(file):
        raise ValueError("it is truncated, or another kind of file")
    arrays: Any = np.lib.npyio.NpzFile(file, allow_pickle=False)
    if sum(entry.file_size for entry in arrays.zip.infolist()) > check.MAX_FILE_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {check.MAX_FILE_BYTES:,} bytes")
    header = json.loads(arrays["header"].tobytes()) if "header" in arrays else {}
    if header.get("format") != _FORMAT:
        raise ValueError("it is another kind of archive")
    if header["version"] > _VERSION:
        raise ValueError(f"it has the newer format version {header['version']}: upgrade nosb")

    def network(prefix: str, entry: dict[str, Any]) -> Network:
        sizes = tuple(entry["sizes"])
        weights, mean, whitening = (
            np.float32(check.array(name, arrays[prefix + name])) for name in _NETWORK_ARRAYS
        )
        expected = (sum(n * m for n, m in weight_shapes(sizes)),), sizes[:1], sizes[:1] * 2
        if (weights.shape, mean.shape, whitening.shape) != expected:
            raise ValueError("its weights do not match its layers")
        return Network(weights, sizes, mean, whitening, tuple(entry["mix"]))

    described, region = header["problem"], Region(**header["region"])
    if described:
        for part in ("model", "contract"):
            name, arguments = described[part]
            described[part] = _BUILT_IN[name](**arguments)  # type: ignore[operator]
    hedges = {
        entry["fingerprint"]: Hedge(
            network(f"hedge{i}_", entry), *(entry[name] for name in Hedge._fields[1:])
        )
        for i, entry in enumerate(header["hedges"])
    }
    knots = check.array("knots", arrays["knots"])
    return Boundary(
        Problem(**described) if described else None,
        region,
        check.positive("maturity", header["maturity"]),
        Recipe(**header["recipe"]),
        History(*(arrays[f"history_{name}"] for name in History._fields)),
        _Coordinates(**header["coordinates"]),
        network("", header),
        knots,
        check.array("centre", arrays["centre"]).reshape(len(knots), len(region.sides)),
        check.number("scale", header["scale"]),
        bool(header["logarithmic"]),
        bool(header["skips_zero"]),
        dict(zip(header["snapshot_steps"], arrays["snapshots"], strict=True)),
        hedges,
    )
