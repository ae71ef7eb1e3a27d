"""Fetch the measured scans, for `./run_all.sh data`."""

from collections.abc import Mapping
from pathlib import Path

import pooch
from options import ROOT

from oedlib.paper import datasets


def fetch(sources: Mapping[str, str], folder: Path) -> None:
    """Download each address into a folder. A file appears only once its checksum is right."""
    pooch.get_logger().setLevel("WARNING")
    for address, checksum in sources.items():
        file = folder / address.rpartition("/")[2]
        if file.exists():
            if pooch.file_hash(str(file)) != checksum:
                raise ValueError(f"{file} is not the published scan; move it away, and try again")
            continue
        try:
            pooch.retrieve(address, f"sha256:{checksum}", fname=file.name, path=folder)
        except ValueError:
            raise ValueError(f"{address} has a wrong checksum, so it was not kept") from None
        except OSError as error:
            cause = type(error).__name__
            raise OSError(f"could not fetch {address} ({cause}); try again to resume") from None
        print(f"Fetched {file.name}", flush=True)


def get_data(folders: list[str]) -> None:
    if len(folders) > 1 or any(folder.startswith("-") for folder in folders):
        raise ValueError("data takes one folder at most")
    folder = Path(folders[0]) if folders else ROOT / "data"
    fetch(datasets.sources(), folder)
    print(f"The scans are in {folder}. Please credit their makers:", datasets.credits(), sep="\n")
    if folders:
        print("Set OEDLIB_DATA to that folder.")
