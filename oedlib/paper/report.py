"""A notebook's figures and claims, written out only when `run_all.sh` names a folder."""

import json
from pathlib import Path
from textwrap import fill
from typing import Any

from matplotlib.figure import Figure

from ..support.files import atomic

_WIDTH = 100  # characters, which fill a notebook's output on a laptop's screen


class Report:
    """Collects one notebook's figures, numbers and claims.

    Args:
        test: A short name, for the table of claims.
        folder: Where to write them. With an empty one, nothing is written.
        provisional: Mark the verdicts as coming from a small sample.
    """

    def __init__(self, test: str, folder: str | None, *, provisional: bool = False) -> None:
        self.note = " (provisional: small sample)" if provisional else ""
        self.test = test
        self.folder = Path(folder) if folder else None
        self.record: dict[str, Any] = {"figures": {}, "claims": {}, "numbers": {}}

    def _write(self) -> None:
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
            with atomic(self.folder / "record.json") as stream:
                stream.write(json.dumps(self.record).encode())

    def figure(self, figure: Figure, name: str, caption: str, *, scan: str | None = None) -> None:
        """Keep a figure. `scan` is the `Example.key` of the data behind it, if there is one."""
        if not name or Path(name).name != name:
            raise ValueError(f"name is {name!r}; pass a file name with no folder, such as 'gains'.")
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
            with atomic(self.folder / f"{name}.png", is_checked=True) as stream:
                figure.savefig(stream, format="png", metadata={"Software": None})
        self.record["figures"][name] = {"caption": caption, "scan": scan}
        self._write()

    def number(self, name: str, value: float) -> None:
        """Keep a number. It becomes a column of a sweep's table."""
        self.record["numbers"][name] = float(value)
        self._write()

    def forget_claims(self) -> None:
        """Drop the verdicts so far, which an earlier run of a cell may have left."""
        self.record["claims"] = {}
        self._write()

    def claim(
        self,
        claim: str,
        paper: str,
        measured: str,
        rule: str,
        holds: object,
        partly: object = False,
    ) -> None:
        """Record a verdict on a claim, and print it with its rule.

        Args:
            claim: What is claimed.
            paper: What the source reports.
            measured: What was found here.
            rule: What decides the verdict.
            holds: True gives "reproduced". None says that the sample was too small for a verdict.
            partly: Where the claim does not hold, True gives "partly", and False "differs".
        """
        if holds is None:
            verdict = "no verdict"
        elif holds:
            verdict = "reproduced"
        else:
            verdict = "partly" if partly else "differs"
        row = {"test": self.test, "claim": claim, "paper": paper, "measured": measured}
        self.record["claims"].pop(claim, None)  # so that it is the latest
        self.record["claims"][claim] = row | {"verdict": verdict, "rule": rule}
        self._write()
        print(f"{verdict.upper()}{self.note}: {claim}")
        for name, text in ("paper:", paper), ("measured:", measured), ("rule:", rule):
            _print_beside(name, text)

    def remark(self, text: str) -> None:
        """Add a sentence to the latest claim, such as the cause of its verdict."""
        latest = list(self.record["claims"].values())[-1]
        latest.setdefault("remarks", []).append(text)
        self._write()
        _print_beside("remark:", text)


def _print_beside(name: str, text: str) -> None:
    print(fill(text, _WIDTH, initial_indent=f"  {name:<10}", subsequent_indent=" " * 12))
