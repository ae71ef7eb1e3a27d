"""What is air, and what is the part, in an image of it."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from oedlib.learning.reference import read_reference
from oedlib.scans import phantoms

PART = phantoms.slotted(64, 30)
DISC = np.hypot(*np.mgrid[-1:1:64j, -1:1:64j]) < 0.9
IN_VIEW = np.hypot(*np.mgrid[-1:1:64j, -1:1:64j]) <= 1
NOISE = np.random.default_rng(0).normal(0, 1, PART.shape)


def painted(part, paper, opacity=None):
    colours = np.where(PART[..., None] > 0, part, paper)
    if opacity is not None:
        colours = np.dstack([colours, 255 * opacity])
    return colours.astype(np.uint8)


IMAGES = {
    "attenuation.npy": 0.03 * PART,
    "grey air.tif": (20000 + 9000 * PART + 200 * NOISE).astype(np.uint16),
    "grey air.png": (60 + 120 * PART + 4 * NOISE).astype(np.uint8),
    "padded.tif": np.where(IN_VIEW, 20000 + 9000 * PART + 200 * NOISE, 0).astype(np.uint16),
    "hounsfield.npy": np.where(IN_VIEW, -1000 + 1100 * PART + 15 * NOISE, -3024).astype(np.int16),
    "dark on white.png": painted([40] * 3, [255] * 3),
    "black on white.png": painted([0] * 3, [255] * 3),
    "yellow on white.png": painted([255, 255, 0], [255] * 3),
    "blue on black.png": painted([0, 0, 255], [0] * 3),
    "white slots, clear paper.png": painted([40] * 3, [255] * 3, DISC),
    "white part, clear paper.png": painted([255] * 3, [255] * 3, PART),
    "colour.npy": painted([200, 30, 30], [255] * 3),
    "colour.tif": painted([200, 30, 30], [255] * 3),
}


def saved(folder, name, image):
    writers = {"npy": np.save, "tif": tifffile.imwrite}
    write = writers.get(name[-3:], lambda file, values: Image.fromarray(values).save(file))
    write(folder / name, image)
    return folder / name


def assert_is(image, part):
    assert np.mean((image > image.max() / 2) == (part > 0)) > 0.995
    assert image[part == 0].mean() < 0.02 * image[part > 0].mean()


@pytest.mark.parametrize("name", IMAGES)
def test_one_rule_finds_the_part(name, tmp_path):
    assert_is(read_reference(saved(tmp_path, name, IMAGES[name])).image, PART)


def test_a_cropped_drawing_is_read_with_a_word_and_can_be_overruled(tmp_path):
    inner = slice(14, 50), slice(14, 50)
    file = saved(tmp_path, "cropped.png", IMAGES["dark on white.png"][inner])
    with pytest.warns(UserWarning, match="Air reads 255"):
        assert_is(read_reference(file).image, PART[inner])
    assert_is(read_reference(file, air=40).image, 1 - PART[inner])


def test_a_stack_may_be_pages_or_files(tmp_path):
    slices = [IMAGES["grey air.tif"]] * 11 + [np.full(PART.shape, 20000, np.uint16)]
    (tmp_path / "slices").mkdir()
    for number, one in enumerate(slices):
        tifffile.imwrite(tmp_path / "pages.tif", one, append=True)
        tifffile.imwrite(tmp_path / f"slices/s{number}.tif", one)
    for name in "pages.tif", "slices":
        assert_is(read_reference(tmp_path / name).image, np.array([PART] * 11 + [0 * PART]))
