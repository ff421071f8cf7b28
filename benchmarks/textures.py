"""The paper's task: to tell patches of two textures apart."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import skimage.data
from PIL import Image

from agentd.arrays import Array
from agentd.config.topology import Problem
from agentd.errors import InputError
from benchmarks.problems import TARGET, Task

# These are inside scikit-image's package, so nothing is downloaded.
SHIPPED = ("grass.png", "brick.png")


@dataclass(frozen=True)
class Textures:
    images: list[tuple[str, Array]]

    @classmethod
    def read(cls, paths: tuple[Path, ...] | None) -> Self:
        paths = paths or tuple(Path(skimage.data.__file__).with_name(name) for name in SHIPPED)
        return cls([(path.name, _grey(path)) for path in paths])

    def __str__(self) -> str:
        return " and ".join(name for name, _ in self.images)

    def task(self, rows: int, pixels: int, l1: float, bound: float) -> Task:
        """Random square patches, half from each image, shuffled.

        The paper does not say how it scaled them. Here each is centred and has unit norm.
        """
        rng, side = np.random.default_rng(0), math.isqrt(pixels)
        labels = rng.permutation(np.resize([1.0, -1.0], rows))
        matrix = np.array([_patch(*self.images[int(label < 0)], side, rng) for label in labels])
        matrix -= matrix.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(matrix, axis=1, keepdims=True)
        if not norms.any():
            raise InputError(f"{self} are blank; give images with some texture")
        matrix /= np.where(norms > 0, norms, 1)
        problem = Problem(
            loss="logistic", target=TARGET, l1=l1, bounds=(-bound, bound), intercept=False
        )
        return Task(str(self), problem, matrix, labels)


def _grey(path: Path) -> Array:
    try:
        with Image.open(path) as image:
            return np.asarray(image.convert("F"), dtype=np.float64)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as an image ({error}); try a PNG") from None


def _patch(name: str, image: Array, side: int, rng: np.random.Generator) -> Array:
    if min(image.shape) < side:
        raise InputError(f"{name} is too small; give an image of at least {side} × {side} pixels")
    top, left = (rng.integers(length - side + 1) for length in image.shape)
    return image[top : top + side, left : left + side].ravel()
