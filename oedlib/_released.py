"""The module paths of release 0.1.0, which go on importing although the code lives in folders."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# An old path, and the modules that hold its names.
MOVED = {
    "angles": ["paper.angles"],
    "baselines": ["design.baselines"],
    "datasets": ["paper.datasets"],
    "edges": ["priors.edges"],
    "estimation": ["inference.estimation"],
    "experiment": ["design.experiment"],
    "explorer": ["display.explorer"],
    "grid": ["geometry.grid"],
    "kernels": ["priors.kernels"],
    "length_study": ["paper.length_study"],
    "noise": ["geometry.noise"],
    "phantoms": ["paper.phantoms"],
    "planning": ["design.planning"],
    "plots": ["display.plots"],
    "regions": ["design.regions"],
    "report": ["paper.report"],
    "scan": ["scans.scan", "scans.loading"],
    "scanners": ["geometry.scanners"],
    "studies": ["paper.studies"],
    "trials": ["paper.trials"],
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


def old_attribute(name: str) -> ModuleType:
    """What `oedlib.grid` and the like mean after a plain `import oedlib`."""
    if name not in MOVED:
        raise AttributeError(f"module {__package__!r} has no attribute {name!r}")
    return import_module(f".{name}", __package__)


sys.meta_path.append(OldPaths())
