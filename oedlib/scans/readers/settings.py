"""Files of `name = value` lines, as scanners write them beside their projections."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from ...readers.text import SIZE_LIMIT, decode
from ...support.files import FileProblem, existing


def leading_number(text: str) -> tuple[float | None, str]:
    """The number at the start of some text, with a decimal point or comma, and what follows it."""
    found = re.match(r"\s*([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)(.*)", text, re.I | re.S)
    return (float(found[1].replace(",", ".")), found[2].strip()) if found else (None, "")


def key_of(name: str) -> str:
    """A name without its case and spacing."""
    return re.sub(r"\s", "", name.lower()).replace("µ", "u").replace("μ", "u")


class Settings:
    """Values by name, in any case or spacing. Of two that share a name, the first counts."""

    def __init__(self, file: Path, values: Mapping[str, str] | None = None) -> None:
        if values is None:
            lines = decode(existing(file, SIZE_LIMIT)).splitlines()
            pairs = [line.split("=", 1) for line in lines if "=" in line]
        else:
            pairs = [list(pair) for pair in values.items()]
        self.file = file
        self._values = {key_of(name): value.strip().strip('"') for name, value in reversed(pairs)}

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._values.items())

    def text(self, name: str) -> str:
        """A value in lower case, which is empty if there is none."""
        return self._values.get(key_of(name), "").lower()

    def number(self, *names: str) -> float | None:
        """The first of some values that is there. One that is no number is refused."""
        for name in names:
            if value := self.text(name):
                number, rest = leading_number(value)
                if number is None or not re.fullmatch(r"([;#].*)?", rest):
                    raise FileProblem(f"{self.file}: {name} is {value!r:.30}; make it a number.")
                return number
        return None

    def needed(self, *names: str) -> float:
        """The same, for a value without which the scan cannot be understood."""
        if not (number := self.number(*names)):
            raise FileProblem(f"{self.file} gives no {names[0]}; pass the complete file.")
        return number
