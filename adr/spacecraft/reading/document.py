"""A file's structure, as JSON or else as YAML. Every value stays the text that was typed."""

import json
import re
from typing import Any

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from adr.errors import UserError
from adr.yaml_limits import MAX_YAML_DEPTH, check_yaml_size

SPACES = dict.fromkeys("\t\xa0\u202f", " ")
COMMENT = re.compile(r"(?<!\S)#.*")
OPENING = r"(?:(?:np\.|numpy\.)?array\()?\[|\((?=[^)]*[,; ])"  # It opens a list, or a tuple with several values.
NUMBERS_START = re.compile(rf"(?:{OPENING})(?:[\[(\s]|#.*)*+[-+±.0-9\u2010-\u2014\u2212]")
YAML_ONLY = re.compile(r"[{}:&]|[\[,]\s*+[*'\"]")  # These mark keys, anchors, aliases and quoted entries.
UNIT_IN_BLOCK, UNIT_IN_FLOW = (
    re.compile(r"(?:[^#\n\0]|(?<=\S)#)*+"),
    re.compile(r"(?:[^#\n\0,\[\]{}]|\[[^\[\]\n]*+\])*+"),
)
NUMBER_AND_BRACKET = re.compile(r"[-+±.0-9][-+.0-9eE]*+ *+(?=\[)")


class _Loader(yaml.BaseLoader):
    """YAML, in which numbers in brackets, with any unit behind them, are one value: `[1 0; 0 1] kg m^2`."""

    def peek(self, index: int = 0) -> str:
        character = self.buffer[self.pointer + index]
        return SPACES.get(character, character)

    def fetch_flow_sequence_start(self) -> None:
        if not self._fetch_numbers():
            super().fetch_flow_sequence_start()

    def fetch_plain(self) -> None:
        if not self._fetch_numbers():
            super().fetch_plain()

    def scan_plain(self) -> Any:
        token = super().scan_plain()  # It folds lines, which part the rows of a matrix.
        token.value = self.buffer[token.start_mark.pointer : token.end_mark.pointer]
        return token

    def _numbers_end(self) -> int | None:
        if number := NUMBER_AND_BRACKET.match(self.buffer, self.pointer):
            return number.end()
        if not NUMBERS_START.match(self.buffer, self.pointer):
            return None
        depth = 0
        for mark in re.compile(rf"[\[\]()]|{COMMENT.pattern}").finditer(self.buffer, self.pointer):
            depth += (mark[0] in ("[", "(")) - (mark[0] in ("]", ")"))
            if not depth:
                return None if YAML_ONLY.search(COMMENT.sub("", self.buffer[self.pointer : mark.end()])) else mark.end()
        return None

    def _fetch_numbers(self) -> bool:
        if (end := self._numbers_end()) is None:
            return False
        unit = (UNIT_IN_FLOW if self.flow_level else UNIT_IN_BLOCK).match(self.buffer, end)
        text, start = self.buffer[self.pointer : unit.end() if unit else end].rstrip(), self.get_mark()
        self.save_possible_simple_key()
        self.allow_simple_key = False
        self.forward(len(text))
        self.tokens.append(yaml.ScalarToken(COMMENT.sub("", text), True, start, self.get_mark()))
        return True


class _Pairs(list):
    """A JSON object, with any key that it repeats."""


def _from_json(value: Any, depth: int = 0) -> Node:
    if depth > MAX_YAML_DEPTH:
        raise UserError(f"It is nested too deeply: the limit is {MAX_YAML_DEPTH} levels. Write it out more simply.")
    if isinstance(value, _Pairs):
        return MappingNode("", [(_from_json(key), _from_json(entry, depth + 1)) for key, entry in value])
    if isinstance(value, list):
        return SequenceNode("", [_from_json(entry, depth + 1) for entry in value])
    return ScalarNode("", value if isinstance(value, str) else json.dumps(value))


def parse(text: str) -> Node | None:
    try:
        contents = json.loads(text, object_pairs_hook=_Pairs, parse_float=str, parse_int=str)
    except (ValueError, RecursionError):
        pass
    else:
        return _from_json(contents)
    advice = "Indent with spaces, not tabs" if re.search(r"(?m)^ *+\t", text) else "Write each setting as 'key: value'"
    text = re.sub(r"(?m)^[ \t]++", lambda indent: indent[0].expandtabs(2), text)
    try:
        check_yaml_size(text, _Loader)
        return yaml.compose(text, Loader=_Loader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", "a stray character")
        where = f" at line {mark.line + 1}" if mark else ""
        raise UserError(f"It is not valid YAML{where}: {problem:.100}. {advice}.") from None


def on_line(node: Node) -> str:
    return f" on line {node.start_mark.line + 1}" if node.start_mark else ""


def is_empty(node: Node) -> bool:
    return isinstance(node, ScalarNode) and node.value.strip().lower() in ("", "null", "~")
