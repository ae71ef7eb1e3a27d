"""Saved state: a NumPy .npz archive with a JSON header, and never a pickle."""

import hashlib
import json
import zipfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from . import memory
from .files import FileProblem, PathLike, atomic, existing, is_same, writable
from .measurements import holds_measurements


def read_array(file: Path, archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """An entry of an .npz file. It is refused if it declares more than it holds."""
    entry = archive.getinfo(f"{name}.npy")
    with archive.open(entry) as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if prod(shape) * dtype.itemsize > entry.file_size:
            raise FileProblem(f"{file} is truncated or damaged; pass a complete file.")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


@dataclass(frozen=True)
class Format:
    """A kind of saved file.

    Attributes:
        name: What the header calls it.
        version: The version that is written. All earlier ones are read.
        kinds: The dataclasses that it may hold. No other is ever built from a file.
        writer: What writes it, for messages.
        readings: The entry of the state that has a row of readings for each of its `beams`.
    """

    name: str
    version: int
    kinds: tuple[type, ...]
    writer: str
    readings: str

    def write(self, path: PathLike, state: Mapping[str, object]) -> None:
        """Store plain values, arrays, sparse matrices and the dataclasses of `kinds`."""
        arrays: dict[str, Any] = {}

        def encode(value: Any) -> object:
            if isinstance(value, np.ndarray):
                name = f"array{len(arrays)}"
                arrays[name] = value
                return {"array": name}
            if sparse.issparse(value):
                return {"sparse": [value.data, value.indices, value.indptr], "shape": value.shape}
            if is_dataclass(value):
                parts = {field.name: getattr(value, field.name) for field in fields(value)}
                return {"kind": type(value).__name__, "fields": parts}
            return value.item()

        header = {"format": self.name, "version": self.version, "state": state}
        text = json.dumps(header, default=encode)
        with atomic(path, is_checked=True) as stream:
            np.savez(stream, header=np.array(text), **arrays)

    def read(self, path: PathLike, *, plain: bool = False) -> dict[str, Any]:
        """The state that `write` stored. If `plain`, its dataclasses are left as dicts."""
        file = existing(path)
        kinds = {kind.__name__: kind for kind in self.kinds}

        def decode(item: dict[str, Any]) -> object:
            if "array" in item:
                return read_array(file, listing, item["array"])
            if "sparse" in item:
                matrix = sparse.csr_array(tuple(item["sparse"]), shape=tuple(item["shape"]))
                matrix.check_format()
                return matrix
            if "kind" in item and not plain:
                return kinds[item["kind"]](**item["fields"])
            return item

        try:
            with zipfile.ZipFile(file) as listing:
                size = sum(entry.file_size for entry in listing.infolist())
                memory.require(2 * size, f"Loading {file}", "use a larger machine")
                text = str(read_array(file, listing, "header"))
                header = json.loads(text)
                if header["format"] != self.name:
                    raise KeyError
                if header["version"] <= self.version:
                    return dict(json.loads(text, object_hook=decode)["state"])
        except (MemoryError, PermissionError):
            raise
        except Exception as error:  # a changed byte can raise nearly anything, deep in a library
            raise ValueError(
                f"{file} is truncated, damaged or not an {self.name}; "
                f"pass a complete file written by {self.writer}.save."
            ) from error
        raise ValueError(
            f"{file} has the newer format version {header['version']}, and this oedlib reads up to "
            f"version {self.version}; upgrade oedlib."
        )


class Keeper:
    """Writes one run's files, and never over readings that the run has not held.

    Attributes:
        autosave: The file that is rewritten at each change, if there is one.
    """

    def __init__(self, file_format: Format, autosave: PathLike | None = None) -> None:
        self.format = file_format
        self.autosave = None if autosave is None else writable(autosave, is_checked=True).absolute()
        self._held: Counter[bytes] = Counter()  # also what has been undone since
        self._last: dict[Path, bytes] = {}  # the digest of each file, as this run last saw it
        if self.autosave is not None and self.autosave.exists():
            raise FileExistsError(
                f"autosave file {autosave} exists; resume it with {file_format.writer}.load, or "
                "name another."
            )

    def _readings(self, state: Mapping[str, Any]) -> Counter[bytes]:
        """A digest of each beam with its readings."""
        pairs = zip(state["beams"], state[self.format.readings], strict=True)
        rows = (np.append(beam, values) for beam, values in pairs if np.isfinite(values).any())
        return Counter(hashlib.sha256(np.nan_to_num(row).tobytes()).digest() for row in rows)

    def _remember(self, file: Path, state: Mapping[str, Any]) -> None:
        self._held |= self._readings(state)
        if file.is_file():
            self._last[file.resolve()] = _digest(file)

    def resume(self, path: PathLike) -> dict[str, Any]:
        """The state in a file. One that was written by `autosave` goes on being saved to."""
        file = existing(path)
        before = _digest(file)  # so that a write by another holder during the reading shows later
        state = self.format.read(file)
        self._held |= self._readings(state)
        self._last[file.resolve()] = before
        self.autosave = file.absolute() if state["autosave"] else None
        return state

    def _refuse_loss(self, file: Path, readings: Counter[bytes]) -> None:
        """Refuse to replace other readings, or a newer file by one with nothing new in it."""
        last = self._last.get(file.resolve())
        if not holds_measurements(file) or _digest(file) == last:
            return
        try:
            stored = self._readings(self.format.read(file, plain=True))
        except ValueError:
            raise FileProblem(f"{file} holds other measurements; name another file.") from None
        is_stale = last is not None and readings <= self._held
        if is_stale or not stored <= self._held | readings:
            raise FileProblem(
                f"{file} holds readings or changes that this run lacks; load it again with "
                f"{self.format.writer}.load, or save to another file."
            )

    def write(self, path: PathLike, state: Mapping[str, Any]) -> None:
        """Save a run's state."""
        file = writable(path, is_checked=True)
        self._refuse_loss(file, self._readings(state))
        is_autosave = self.autosave is not None and is_same(file, self.autosave)
        self.format.write(file, {**state, "autosave": is_autosave})
        self._remember(file, state)


def _digest(file: Path) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
