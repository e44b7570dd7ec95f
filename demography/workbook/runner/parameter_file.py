"""Reading parameters from YAML: what a study file and a grid share.

YAML's own guesses are not used: it takes `1e4` for text, `no` for false, `010` for eight, and the last of two equal
keys. Every value is read as written, and converted by the type that the notebook declares.
"""

import itertools
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from demography.findings import Notes, Place, Refusal
from demography.io.formats.decoding import decoded
from demography.workbook.parameters import Parameter, Typed, coerce_parameters, guess, split_items
from demography.workbook.runner.notebooks import locate

MOST_YAML_BYTES = 2_000_000
_BACKSLASH = "Put a Windows path in single quotes, or write it with forward slashes."
# What is surely a comment, and not the rest of `Total # seeds` or `plot = #3`.
_COMMENT = re.compile(r"(?<![=<>| ]) {2,}#( .*)?$", flags=re.MULTILINE)


def read_yaml_text(path: Path, noun: str) -> str:
    """The text of a study file or grid, without the invisible characters and tabs that YAML would trip on."""
    if not path.is_file():
        raise Refusal("no such file", f"There is no {noun} file {path.absolute()}. Check the path.")
    if path.stat().st_size > MOST_YAML_BYTES:
        raise Refusal("file too large", f"{path} is over the limit of {MOST_YAML_BYTES:,} bytes. Split it.")
    text = decoded(path.name, path.read_bytes(), notes=(notes := Notes()))
    for note in notes:
        print(note, file=sys.stderr)
    text = re.sub("[\ufeff\u200b\x1a]", "", text).replace("\xa0", " ")
    return re.sub(r"\r*\n|\r", "\n", text).expandtabs(4)


def quoted(text: str) -> str:
    """Text as YAML that is read back unchanged."""
    if text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    codes = (f"\\u{ord(letter):04x}" if letter <= "\uffff" else f"\\U{ord(letter):08x}" for letter in text)
    return f'"{"".join(codes)}"'


def _correction(line: str) -> str:
    """Advice that ends in `line` with its value in quotes; empty if quotes would not mend it."""
    match = re.fullmatch(r"( *(?:-|\w+:)) +(\S.*?) *", _COMMENT.sub("", line))
    if not match or re.fullmatch(r"""\[[^\]]*|'[^']+|"[^"]+""", match[2]):  # it is only left open
        return ""
    start, value = match.groups()
    if value.startswith("[") and value.endswith("]"):
        value = f"[{', '.join(map(quoted, split_items(value[1:-1])))}]"
    else:
        value = quoted(re.sub(r'^"([^"]*)"$', r"\1", value))
    return f" To keep the text as it is, write:\n    {start} {value}"


def _is_yaml(text: str) -> bool:
    try:
        yaml.compose(text, Loader=yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError):
        return False
    return True


class _Line(Place):
    """A place in a YAML file, whose editor calls a row a line."""

    def __str__(self) -> str:
        return f"{self.file}, line {self.row}"


class ParameterFile:
    """The text of a YAML file of parameters, read so that each refusal has its line."""

    example = "Write one parameter to a line, as in `seed: 1`."
    deepest = 10  # lists within lists

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text

    def error(self, node: Any, message: str) -> Refusal:
        return Refusal("bad line", message, _Line(str(self.path), row=node.start_mark.line + 1))

    def _line(self, mark: Any) -> str:
        return self.text[mark.index - mark.column :].partition("\n")[0]

    def compose(self) -> Any:
        try:
            return yaml.compose(self.text, Loader=yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            mark, remedy = error.problem_mark, f"{self.example} Put text that has any of {{}}[]:#* in single quotes."
            if error.context_mark and mark:
                unfinished = self.text[error.context_mark.index : mark.index]
                if unfinished.startswith(("[", "{", "'", '"')):  # it may lack its closing bracket or quote
                    mark = error.context_mark
                if unfinished.startswith('"') and "\\" in unfinished:
                    remedy = _BACKSLASH
            if mark and not _is_yaml(self._line(mark)):
                remedy += _correction(self._line(mark))
            problem = ", ".join(filter(None, [error.context, error.problem]))
            line = f", line {mark.line + 1}" if mark else ""
            raise Refusal("not YAML", f"{self.path}{line} is not valid YAML ({problem}). {remedy}") from None
        except (yaml.YAMLError, RecursionError, ValueError, OverflowError):  # the last two for an impossible escape
            raise Refusal("not YAML", f"{self.path} is not YAML. Save it as plain text. {self.example}") from None

    def entries(self, node: Any) -> dict[str, tuple[Any, Any]]:
        if not isinstance(node, yaml.MappingNode):
            raise self.error(
                node, f"this is not a parameter and its value. {self.example} Leave a space after the colon."
            )
        entries: dict[str, tuple[Any, Any]] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.error(key, f"this is not the name of a parameter. {self.example}")
            if key.value in entries:
                first = entries[key.value][0].start_mark.line + 1
                raise self.error(key, f"{key.value} is given twice, here and on line {first}. Make them one line.")
            entries[key.value] = key, value
        return entries

    def check_name(self, key: Any, declared: Mapping[str, Parameter]) -> None:
        if key.value not in declared:
            try:
                coerce_parameters(declared, {key.value: None})
            except ValueError as error:
                raise self.error(key, str(error)) from None

    def value(self, parameter: Parameter, node: Any, hint: str = "") -> Any:
        """The checked value of a YAML node. If a value with a comma is refused, `hint` is added to the message."""
        value = self._written(parameter, node, depth=0)
        try:
            return parameter.coerce(locate(parameter.name, value, self.path.parent) if parameter.is_path else value)
        except ValueError as error:
            raise self.error(node, f"{error}{hint if isinstance(value, Typed) and ',' in value else ''}") from None

    def doubt(self, refusal: Refusal) -> None:
        """Deal with valid YAML that may not say what its writer meant."""
        raise refusal

    def _written(self, parameter: Parameter, node: Any, depth: int) -> Any:
        name, source = parameter.name, self.text[node.start_mark.index : node.end_mark.index]
        if problem := self._lost_text(parameter, node, source):
            self.doubt(self.error(node, f"{name} {problem}"))
        if isinstance(node, yaml.SequenceNode) and depth < self.deepest:
            self.check_commas(node)
            return [self._written(parameter, item, depth + 1) for item in node.value]
        is_pairs = isinstance(node, yaml.MappingNode) and parameter.is_by_name
        if is_pairs and all(isinstance(each, yaml.ScalarNode) for pair in node.value for each in pair):
            pairs = [f"{label.value} = {number.value}" for label, number in node.value]
            return pairs[0] if depth and len(pairs) == 1 else pairs
        if source.startswith("{") and not parameter.is_typed and isinstance(guess(Typed(source)), dict):
            return Typed(source)
        if not isinstance(node, yaml.ScalarNode):
            remedy = _correction(self._line(node.start_mark)) if parameter.item_kind == "str" else ""
            raise self.error(node, f"{name} must be a value or a list of values.{remedy or ' ' + self.example}")
        if not node.style and node.value in ("", "~", "null"):
            raise self.error(
                node, f"{name} has no value. Fill it in, or remove the line.{self._blank(parameter, node)}"
            )
        escaped = node.style == '"' and not re.search(r"\\u[0-9a-f]{4}", source)  # `quoted` means its escapes
        if escaped and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", node.value):
            raise self.error(node, f"{name} has a backslash that YAML reads as a special character. {_BACKSLASH}")
        return node.value if node.style else Typed(node.value)

    def _blank(self, parameter: Parameter, node: Any) -> str:
        if parameter.item_kind != "str" or "|" in parameter.constraint:
            return ""
        empty = "[]" if parameter.is_list else "''"
        return _correction(self._line(node.start_mark)) or f" To leave it empty, write:\n    {parameter.name}: {empty}"

    def _lost_text(self, parameter: Parameter, node: Any, source: str) -> str:
        """How YAML would cut or change the value, with the remedy; empty if it would not."""
        plain = isinstance(node, yaml.ScalarNode) and not node.style
        if plain and "\n" in source:
            return "runs over several lines. Put it on one, or start each item of a list with a dash and a space."
        if source.startswith(("&", "!", "|", ">")):
            remedy = _correction(self._line(node.start_mark)) or " Remove it."
            return f"starts with {source[0]}, which YAML takes for an instruction.{remedy}"
        bare = source.startswith("[") and all(
            isinstance(item, yaml.ScalarNode) and not item.style for item in node.value
        )
        if bare and len(split_items(source[1:-1])) < len(node.value):
            return f"is split at a comma between quotes or in a formula.{_correction(self._line(node.start_mark))}"
        if not plain or parameter.item_kind in ("int", "float", "bool") or "|" in parameter.constraint:
            return ""
        # A path that is cut is not found, and a blank is refused, so a comment after those needs less care.
        hash_mark = re.compile(r" +#\S" if parameter.is_path or not source else " +#")
        if hash_mark.match(self.text, node.end_mark.index) and not _COMMENT.match(self.text, node.end_mark.index):
            return "is cut off at #. If that starts a comment, put two spaces before it and one after." + _correction(
                self._line(node.start_mark)
            )
        return ""

    def check_commas(self, node: Any) -> None:
        """`[0,1, 0,2]` and `[10,000, 20,000]` are four values to YAML, but were meant as two."""
        if isinstance(node, yaml.SequenceNode) and all(isinstance(item, yaml.ScalarNode) for item in node.value):
            pairs = list(itertools.pairwise(node.value))
            gaps = [self.text[left.end_mark.index : right.start_mark.index] for left, right in pairs]
            for (left, right), gap in zip(pairs, gaps, strict=True):
                digits = gap == "," and left.value.lstrip("-").isdigit() and right.value.isdigit()
                if digits and (set(gaps) != {","} or re.match(r"0\d", right.value)):
                    raise self.error(
                        left,
                        f"{left.value},{right.value} could be one number or two. Write decimals with a point and "
                        "thousands without commas, and put a space after each comma between values.",
                    )
