"""Fetch the measured scans, for `./run_all.sh data`."""

import os
import sys
from pathlib import Path

import pooch
from options import ROOT

sys.path.append(str(ROOT / "notebooks"))
from helpers import datasets  # noqa: E402


def fetch(registry: pooch.Pooch) -> None:
    """Download each scan. A file appears only once its checksum is right, and replaces none."""
    pooch.get_logger().setLevel("WARNING")
    for name, checksum in registry.registry.items():
        file = registry.abspath / name
        address = registry.get_url(name)
        if file.exists():
            if pooch.file_hash(str(file)) != checksum:
                raise ValueError(f"{file} is not the published scan; move it away, and try again")
            continue
        try:
            registry.fetch(name)
        except OSError as error:  # first, since some errors of requests are a ValueError too
            cause = type(error).__name__
            raise OSError(f"could not fetch {address} ({cause}); try again to resume") from None
        except ValueError:
            raise ValueError(f"{address} has a wrong checksum, so it was not kept") from None
        os.umask(umask := os.umask(0))
        file.chmod(0o666 & ~umask)  # Pooch keeps the mode of its temporary file
        print(f"Fetched {name}", flush=True)


def get_data(folders: list[str]) -> None:
    if len(folders) > 1 or any(folder.startswith("-") for folder in folders):
        raise ValueError("data takes one folder at most")
    folder = Path(folders[0]) if folders else ROOT / "data"
    fetch(datasets.registry(folder))
    print(f"The scans are in {folder}. Please credit their makers:", datasets.credits(), sep="\n")
    if folders:
        print("Set OEDLIB_DATA to that folder.")
