"""Messages are written for the command line. From Python, they name keywords in place of flags."""

import re

# A flag, and its value if the word after it looks like one.
FLAG = re.compile(
    r"(?<![\w-])--([a-z][a-z-]*[a-z])(?: (auto\b(?!:)|[^\s;']*[\d=][^\s;']*(?<![,:.])))?"
)
SPECIAL = {
    "lambda": "lam",
    "simulate": "simulate=True",
    "keep-scale": "keep_scale=True",
    "slices": "one call per plane",
}


def _keyword(found: re.Match[str]) -> str:
    flag, value = found.groups()
    name = SPECIAL.get(flag, flag.replace("-", "_"))
    if not value:
        return name
    key, _, value = value.rpartition("=")
    value = value if re.fullmatch(r"N|[-+.e\d]+", value) else f'"{value}"'
    return f'{name}={{"{key}": {value}}}' if key else f"{name}={value}"


def in_keywords(message: str) -> str:
    return FLAG.sub(_keyword, message)
