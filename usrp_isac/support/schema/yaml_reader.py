"""Reading YAML as plain data of bounded size."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from usrp_isac.errors import ConfigError
from usrp_isac.support import files

MAX_BYTES = 2**20
MAX_VALUES = 100_000

_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {_TAG + name for name in ("map", "seq", "str", "int", "float", "null", "merge")}


def read_yaml(path: Path, *, text_keys: Collection[str] = ()) -> Any:
    """Return a YAML file's mappings, lists, truth values and text.

    Numbers stay text for `parse` to read, since YAML 1.1 takes 064 for octal 52 and 1:30 for 90.
    Under the top-level `text_keys`, so do words such as `no`, `off` and `null`.
    """
    lines = files.read_text(path, max_bytes=MAX_BYTES).split("\n")
    # PyYAML takes no tab anywhere, though only one that indents is ambiguous.
    text = "\n".join(
        line if re.match(r" *\t\s*[^\s#]", line) else line.replace("\t", " ") for line in lines
    )
    # Text pasted from a web page has no-break spaces.
    text = re.sub(r"(?m)(?:^|(?<=[:-]))[ \xa0]+", lambda gap: " " * len(gap[0]), text)
    try:
        return _Loader(text).read(text_keys)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        problem = " ".join(filter(None, [error.context, error.problem]))
        remedy = "indent with spaces" if "'\\t'" in problem else "mend the YAML there"
        raise ConfigError(f"{path}: {line}{problem[:200]}; {remedy}") from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise ConfigError(f"{path}: is not readable as YAML; give a configuration file") from None


def _refuse(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


class _Loader(yaml.SafeLoader):
    """Checks each node as it is composed, before any alias is expanded."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._values = 0
        self._extents: dict[yaml.Node, tuple[int, int]] = {}

    def read(self, text_keys: Collection[str]) -> Any:
        root = self.get_single_node()
        for key, value in root.value if isinstance(root, yaml.MappingNode) else ():
            if key.value.strip().lower() in text_keys:
                _keep_as_text(value)
        return None if root is None else self.construct_document(root)

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        mark, before = event.start_mark, self._values
        self._depth += 1
        self._check_limits(self._depth, mark)
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if not isinstance(event, yaml.AliasEvent):
            self._check_node(node, tagged=event.tag is not None)
            self._values += 1
            height = 1 + max((self._extents[child][1] for child in _children(node)), default=0)
            self._extents[node] = self._values - before, height
        elif node in self._extents:
            self._values += self._extents[node][0]
        else:
            raise _refuse(f"the alias *{event.anchor} holds itself", mark)
        self._check_limits(self._depth + self._extents[node][1], mark)
        return node

    def _check_limits(self, depth: int, mark: Any) -> None:
        if depth > files.MAX_NESTING:
            raise _refuse(f"is nested more than {files.MAX_NESTING} deep", mark)
        if self._values > MAX_VALUES:
            raise _refuse(f"holds over {MAX_VALUES:,} values, counting each use of an alias", mark)

    def _check_node(self, node: yaml.Node, *, tagged: bool) -> None:
        if tagged and node.tag not in _PLAIN_TAGS:
            raise _refuse(f"the tag {node.tag} is not plain data", node.start_mark)
        if isinstance(node, yaml.ScalarNode):
            if node.tag.removeprefix(_TAG) not in ("bool", "null", "merge"):
                node.tag = _TAG + "str"
        elif isinstance(node, yaml.MappingNode):
            seen = set()
            for key, _ in node.value:
                if not isinstance(key, yaml.ScalarNode):
                    raise _refuse("a key is a list or a mapping", key.start_mark)
                if key.value in seen:
                    raise _refuse(f"the key {key.value} is given twice", key.start_mark)
                seen.add(key.value)


def _keep_as_text(node: yaml.Node) -> None:
    if isinstance(node, yaml.ScalarNode) and node.tag != _TAG + "merge":
        node.tag = _TAG + "str"
    keys = [key for key, _ in node.value] if isinstance(node, yaml.MappingNode) else []
    for child in (*keys, *_children(node)):
        _keep_as_text(child)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [value for _, value in node.value]
    return list(node.value) if isinstance(node, yaml.SequenceNode) else []
