"""Saved state: a NumPy .npz archive with a JSON header, and never a pickle."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from . import memory
from .files import PathLike, atomic, existing, writable


@dataclass(frozen=True)
class Format:
    """A kind of saved file.

    Attributes:
        name: What the header calls it.
        version: The version that is written. All earlier ones are read.
        kinds: The dataclasses that it may hold. No other is ever built from a file.
        writer: What writes it, for messages.
    """

    name: str
    version: int
    kinds: tuple[type, ...]
    writer: str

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
        with atomic(path) as stream:
            np.savez(stream, header=np.array(text), **arrays)

    def read(self, path: PathLike) -> dict[str, Any]:
        """The state that `write` stored."""
        file = existing(path)
        kinds = {kind.__name__: kind for kind in self.kinds}

        def decode(item: dict[str, Any]) -> object:
            if "array" in item:
                return archive[item["array"]]
            if "sparse" in item:
                matrix = sparse.csr_array(tuple(item["sparse"]), shape=tuple(item["shape"]))
                matrix.check_format()
                return matrix
            if "kind" in item:
                return kinds[item["kind"]](**item["fields"])
            return item

        try:
            with zipfile.ZipFile(file) as listing:
                size = sum(entry.file_size for entry in listing.infolist())
            memory.require(2 * size, f"Loading {file}", "use a larger machine")
            with np.load(file, allow_pickle=False) as archive:
                text = str(archive["header"])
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

    def new_file(self, autosave: PathLike | None) -> Path | None:
        """The file to save to at each change. It must be new, or an earlier run would be lost."""
        if autosave is None:
            return None
        file = writable(autosave).absolute()
        if file.exists():
            raise FileExistsError(
                f"autosave file {autosave} exists; resume it with {self.writer}.load, or name "
                "another."
            )
        return file
