"""A stack of images on disk, of which only the parts asked for are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..support import limits
from ..support.checks import Index
from ..support.files import parsing

if TYPE_CHECKING:
    from h5py import Dataset  # slow to import

EVERY = slice(None)


@dataclass(frozen=True)
class Stack:
    """Frames as (frame, row, column). `read` takes one slice, of step 1, for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[slice, slice, slice], np.ndarray]

    @classmethod
    def of(cls, array: "np.ndarray | Dataset", axes: str = "frc") -> "Stack":
        """From anything indexed like an array. `axes` names its axes: frame, row or column."""
        sizes = dict(zip(axes, array.shape, strict=True))
        absent = [name for name in "frc" if name not in axes]
        order = [(axes + "".join(absent)).index(name) for name in "frc"]

        def read(*parts: slice) -> np.ndarray:
            block = np.asarray(array[tuple(parts["frc".index(name)] for name in axes)])
            return block.reshape(block.shape + (1,) * len(absent)).transpose(order)

        return cls(tuple(sizes.get(name, 1) for name in "frc"), array.dtype, read)

    def transposed(self, order: Sequence[int]) -> "Stack":
        """The stack with its axes in another order."""

        def read(*parts: slice) -> np.ndarray:
            return self.read(*(parts[list(order).index(i)] for i in range(3))).transpose(order)

        return Stack(tuple(self.shape[i] for i in order), self.dtype, read)

    def flipped(self, axis: int) -> "Stack":
        """The stack with one axis reversed."""
        size = self.shape[axis]

        def read(*parts: slice) -> np.ndarray:
            first, last, _ = parts[axis].indices(size)
            mirrored = [*parts[:axis], slice(size - last, size - first), *parts[axis + 1 :]]
            return np.flip(self.read(*mirrored), axis)

        return replace(self, read=read)

    def frames(self, chosen: Index) -> "Stack":
        """Some of the frames."""

        def read(frames: slice, rows: slice, columns: slice) -> np.ndarray:
            wanted = chosen[frames]
            runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
            return np.concatenate([self.read(slice(r[0], r[-1] + 1), rows, columns) for r in runs])

        return Stack((len(chosen), *self.shape[1:]), self.dtype, read)

    def guarded(self, file: Path, kind: str) -> "Stack":
        """The stack of a file, if it is not too large. A fault on reading is put into words."""
        in_frame = self.shape[1] * self.shape[2]
        limits.within("views", self.shape[0], "pass a smaller scan", file)
        limits.within("pixels in a frame", in_frame, "crop or bin the frames", file)
        return replace(self, read=parsing(file, kind)(self.read))


def joined(stacks: Sequence[Stack]) -> Stack:
    """The frames of several stacks of one image size, one after another."""
    ends = np.cumsum([stack.shape[0] for stack in stacks])

    def read(frames: slice, rows: slice, columns: slice) -> np.ndarray:
        first, last, _ = frames.indices(ends[-1])
        parts = []
        for stack, end in zip(stacks, ends, strict=True):
            start = end - stack.shape[0]
            if start < last and first < end:
                own = slice(max(first - start, 0), min(last, end) - start)
                parts.append(np.array(stack.read(own, rows, columns)))
        return np.concatenate(parts)

    return Stack((int(ends[-1]), *stacks[0].shape[1:]), stacks[0].dtype, read)
