"""Reads an SDF file's XML as leniently as sdformat does, and expands xacro."""

import re
import shlex
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from ..core import limits
from ..errors import ConfigError

# sdformat's parser, TinyXML-2, takes what expat refuses: "--" in a comment, a late <?xml ?> and a bare "&".
_NOT_STRICT_XML = re.compile(
    r"(?P<literal><!\[CDATA\[.*?(?:\]\]>|\Z))"
    r"|(?P<remark><!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z))"
    r"|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)",
    re.DOTALL,
)


def parse(file: Path) -> Element:
    try:
        if file.stat().st_size > limits.WORLD_BYTES:
            raise ConfigError(f"{file.name} is too large: the limit is {limits.WORLD_BYTES // 10**6} MB")
        text = _strict(decoded(file.read_bytes()))
        root = _tree(text)
        if file.suffix == ".xacro" or any(element.tag.startswith("xacro:") for element in root.iter()):
            root = _tree(_strict(_expand_xacro(file)))
    except (OSError, expat.ExpatError, ValueError) as error:
        raise ConfigError(f"{file.name} cannot be read as XML: {error}") from None
    return root


def decoded(content: bytes) -> str:
    """Gazebo and map_server take any bytes in a comment, so a legacy code page is no reason to refuse a file."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _strict(text: str) -> str:
    def mend(match: re.Match[str]) -> str:
        if match["remark"]:
            return "\n" * match["remark"].count("\n")  # so that an error names the right line
        return match["literal"] or "&amp;"

    return _NOT_STRICT_XML.sub(mend, text)


def _tree(text: str) -> Element:
    """SDFormat lets a prefix such as `gz:` go undeclared, so this parser must not resolve namespaces."""
    builder = ElementTree.TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    parser.Parse(text, True)
    return builder.close()


def _expand_xacro(file: Path) -> str:
    """With the defaults of its arguments."""
    command = f"xacro {shlex.quote(str(file))} > {shlex.quote(str(file.parent / 'expanded.sdf'))}"
    try:
        import xacro
    except ImportError:
        raise ConfigError(
            f"{file.name} needs xacro, which is not installed: run `pip install xacro`, "
            f"or run `{command}` elsewhere and use that file"
        ) from None
    try:
        return str(xacro.process_file(str(file)).toxml())
    except Exception as error:  # xacro passes on whatever an expression in the file raises
        cause = " ".join(str(error).split())
        raise ConfigError(
            f"xacro cannot expand {file.name} ({cause}): run `{command}` with its arguments, and use that file"
        ) from None
