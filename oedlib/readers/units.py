"""Units of length, as files spell them."""

_MILLIMETRES = {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3}
_SPELLINGS = {"nano": "n", "micro": "u", "micron": "um", "milli": "m", "centi": "c"}


def millimetres(unit: str) -> float | None:
    """How many millimetres a length unit is, if it is one."""
    name = unit.strip().lower().replace("µ", "u").replace("μ", "u").removesuffix("s")
    for word in "meter", "metre":
        if name.endswith(word):
            prefix = name.removesuffix(word)
            name = _SPELLINGS.get(prefix, prefix) + "m"
    return _MILLIMETRES.get(_SPELLINGS.get(name, name))
