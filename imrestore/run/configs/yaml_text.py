"""YAML, read with limits. Only mappings, lists and plain values are ever built."""

import re
from typing import Any

import yaml

from imrestore.config import Limits, canonical_key
from imrestore.errors import ConfigError

CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}
NO_BREAK_SPACE = "\xa0"
NOT_A_SPACE = "it has no-break spaces, as from a web page; use plain ones"


def parse(data: bytes, limits: Limits) -> Any:
    """Returns the tree in a file's bytes, which YAML allows to be UTF-8 or UTF-16.

    Values stay text, for the schema to convert: YAML 1.1 would read 5e-4 as a word, 010 as 8 and
    0:30:10 as a number in base 60.
    """
    try:
        _check_depth(data, limits)
        root = yaml.compose(data, yaml.BaseLoader)
        return _Builder(limits).build(root, 0) if root else None
    except yaml.MarkedYAMLError as error:
        assert error.problem_mark
        cause = error.problem
        if "\\t" in str(cause):
            cause = "a tab; use spaces"
        elif NO_BREAK_SPACE in (error.problem_mark.buffer or ""):
            cause = NOT_A_SPACE
        raise ConfigError(f"line {error.problem_mark.line + 1}: not valid YAML: {cause}") from None
    except yaml.YAMLError:
        raise ConfigError("it is not UTF-8 text; save it as UTF-8") from None
    except ConfigError:
        raise
    except (ValueError, OverflowError):
        raise ConfigError(
            "not valid YAML: a backslash makes no character; use 'single quotes'"
        ) from None
    except RecursionError:
        raise ConfigError(
            "nested too deep for any config; `imrestore configs rof` shows one"
        ) from None


def _check_depth(data: bytes, limits: Limits) -> None:
    depth = 0
    for event in yaml.parse(data, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > limits.config_depth:
            raise _too_deep(limits)


def _too_deep(limits: Limits) -> ConfigError:
    return ConfigError(
        f"nested more than {limits.config_depth} deep; raise that with --set limits.config_depth=N"
    )


def _unquoted(text: str) -> Any:
    """Returns a value that YAML takes as bare. It may stand in a word processor's quotes."""
    if quoted := re.fullmatch("[“‘](.*)[”’]", text):
        return quoted[1]
    return CONSTANTS.get(text.lower(), text)


class _Builder:
    def __init__(self, limits: Limits) -> None:
        self._limits, self._budget = limits, limits.config_bytes

    def build(self, node: yaml.Node, depth: int) -> Any:
        line = f"line {node.start_mark.line + 1}"
        self._budget -= 1 + (len(node.value) if isinstance(node, yaml.ScalarNode) else 0)
        if self._budget < 0:
            raise ConfigError(
                f"its aliases expand past {self._limits.config_bytes} bytes; write the values "
                "out, or raise that with --set limits.config_bytes=N"
            )
        if depth > self._limits.config_depth:
            raise _too_deep(self._limits)
        if not re.fullmatch(r"tag:yaml.org,2002:(str|seq|map|int|float|bool|null)", node.tag):
            raise ConfigError(f"{line}: the tag {node.tag} is not allowed; remove it")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _unquoted(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        mapping = {}
        for key_node, value in node.value:
            line = f"line {key_node.start_mark.line + 1}"
            if NO_BREAK_SPACE in str(key_node.value):
                raise ConfigError(f"{line}: not valid YAML: {NOT_A_SPACE}")
            key = canonical_key(self.build(key_node, depth + 1))
            if key in mapping:
                raise ConfigError(f"{line}: the key {key!r} is given twice; keep one")
            mapping[key] = self.build(value, depth + 1)
        return mapping
