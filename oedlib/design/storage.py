"""The experiment file: a NumPy .npz archive with a JSON header, and never a pickle."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..geometry.cone import ConeBeam
from ..geometry.grid import Grid
from ..geometry.noise import PhotonNoise
from ..geometry.scanners import FanBeam, ParallelBeam
from ..learning.edges import EdgePromoting
from ..learning.materials import Fit, Materials
from ..learning.oriented import Oriented
from ..priors.base import Covariance
from ..priors.kernels import Matern, SquaredExponential
from ..support import memory
from ..support.files import PathLike, atomic, existing
from .stopping import Limits

FORMAT, VERSION = "oedlib experiment", 3
_PRIORS = (SquaredExponential, Matern, EdgePromoting, Covariance, Materials, Fit, Oriented)
_SCANNERS = (ParallelBeam, FanBeam, ConeBeam)
_KINDS = {kind.__name__: kind for kind in (Grid, PhotonNoise, Limits, *_SCANNERS, *_PRIORS)}


def storable(value: object) -> bool:
    """Whether a scanner or prior is one of the library's. Others are passed again on loading."""
    return type(value) in _KINDS.values()


def write(path: PathLike, state: Mapping[str, object]) -> None:
    """Store plain values, arrays and the library's own descriptions."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> object:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if sparse.issparse(value):
            return {"sparse": [value.data, value.indices, value.indptr], "shape": value.shape}
        if is_dataclass(value):
            parts = {field.name: getattr(value, field.name) for field in fields(value)}
            return {"kind": type(value).__name__, "fields": parts}
        return value.item()

    header = json.dumps({"format": FORMAT, "version": VERSION, "state": state}, default=encode)
    with atomic(path) as stream:
        np.savez(stream, header=np.array(header), **arrays)


def read(path: PathLike) -> dict[str, Any]:
    """The state that `write` stored."""
    file = existing(path)

    def decode(item: dict[str, Any]) -> object:
        if "array" in item:
            return archive[item["array"]]
        if "sparse" in item:
            matrix = sparse.csr_array(tuple(item["sparse"]), shape=tuple(item["shape"]))
            matrix.check_format()
            return matrix
        return _KINDS[item["kind"]](**item["fields"]) if "kind" in item else item

    try:
        with zipfile.ZipFile(file) as listing:
            size = sum(entry.file_size for entry in listing.infolist())
        memory.require(2 * size, f"Loading {file}", "use a larger machine")
        with np.load(file, allow_pickle=False) as archive:
            text = str(archive["header"])
            header = json.loads(text)
            if header["format"] != FORMAT:
                raise KeyError
            if header["version"] <= VERSION:
                state = json.loads(text, object_hook=decode)["state"]
                # Version 1 has neither, and means exact scores and one exposure a beam.
                return {"tolerance": 0.0, "exposures": np.ones(len(state["beams"])), **state}
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # a changed byte can raise nearly anything, deep in a library
        raise ValueError(
            f"{file} is truncated, damaged or not an oedlib experiment; "
            "pass a complete file written by Experiment.save."
        ) from error
    raise ValueError(
        f"{file} has the newer format version {header['version']}, and this oedlib reads up to "
        f"version {VERSION}; upgrade oedlib."
    )
