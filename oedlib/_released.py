"""The module paths of earlier releases, which go on importing although their code has moved."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


def _moved(old: str, new: str, names: str) -> dict[str, list[str]]:
    return {old + name: [new + name] for name in names.split()}


# An old path, and the modules that hold its names.
MOVED = {
    # Release 0.1.0 had no folders.
    **_moved("", "geometry.", "grid noise scanners"),
    **_moved("", "learning.", "edges estimation"),
    **_moved("", "design.", "experiment planning regions"),
    **_moved("", "display.", "explorer plots"),
    **_moved("", "paper.", "angles datasets length_study report studies trials"),
    "baselines": ["design.protocols"],
    "kernels": ["priors.kernels"],
    "phantoms": ["scans.phantoms"],
    "scan": ["scans.scan", "scans.loading"],
    # Release 0.2.0.
    **_moved("criteria.", "fast.", "covariances elimination exact exposure goal"),
    **_moved("criteria.", "fast.", "reduced resolution search"),
    **_moved("geometry.", "fast.", "bins layout rays"),
    **_moved("priors.", "learning.", "edges markov materials"),
    **_moved("inference.", "learning.", "estimation likelihood"),
    **_moved("scans.", "scans.planning.", "comparison problem replay strategies virtual"),
    **_moved("scans.", "scans.calibration.", "defects flats levels"),
    "geometry.dose": ["design.exposure.dose"],
    "priors.expansion": ["fast.expansion"],
    "scans.protocol": ["scans.planning.protocol", "scans.planning.planner"],
    "criteria": ["fast"],
    "design.baselines": ["design.protocols"],
    "paper.phantoms": ["scans.phantoms"],
}


class OldPaths(MetaPathFinder, Loader):
    """Imports an old path on demand, so that `import oedlib` loads no more than it needs."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Answer for the paths in `MOVED`, and for no others."""
        package, _, old = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and old in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Stand for the new module itself, or gather the names of several."""
        old = module.__name__.partition(".")[2]
        homes = [import_module(f".{new}", __package__) for new in MOVED[old]]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in homes:
            names = {name: value for name, value in vars(home).items() if name[0] != "_"}
            vars(module).update(names)


sys.meta_path.insert(0, OldPaths())
