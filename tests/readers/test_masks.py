"""A drawn region is the same mask, however an editor saves it."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import binary_dilation, binary_erosion

import oedlib as oed
from oedlib.readers.masks import read_mask
from oedlib.readers.regions import region_in

GRID = oed.Grid(32)
DISK = GRID.disk((0.65, 0.7), 0.2)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp"])
@pytest.mark.parametrize(
    "inside, outside", [((255,) * 3, (0,) * 3), ((255, 0, 0), (255,) * 3), ((0, 90, 0), (0,) * 3)]
)
def test_colours_and_formats(tmp_path, suffix, inside, outside):
    picture = np.where(DISK[..., None], inside, outside).astype(np.uint8)
    Image.fromarray(picture).save(file := tmp_path / f"a{suffix}")
    rim = binary_dilation(DISK) & ~binary_erosion(DISK)  # JPEG halves the colours' resolution
    assert not ((read_mask(file) != DISK) & ~(rim & (suffix == ".jpg"))).any()


def test_an_inverting_palette_keeps_the_stored_pixels(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", 255 * DISK.astype(np.uint8), photometric="miniswhite")
    assert np.array_equal(read_mask(tmp_path / "a.tif"), DISK)


def test_a_photograph_is_ambiguous(tmp_path):
    Image.linear_gradient("L").save(tmp_path / "a.png")
    with pytest.raises(ValueError, match="ambiguous"):
        read_mask(tmp_path / "a.png")


def test_on_a_scan_a_region_needs_no_knowledge_of_the_grid():
    grid = oed.Grid(32, pixel_size=0.5)
    larger = DISK.repeat(3, axis=0).repeat(3, axis=1)
    for region in "disk:0.65,0.7,0.2", "disk:2.4mm,3.2mm,3.2mm", larger:
        assert np.array_equal(region_in("roi", region, grid, "mm"), DISK)
    with pytest.raises(ValueError, match="each with 'px'"):
        region_in("roi", "disk:2mm,3mm,3mm", grid, "pixel")
