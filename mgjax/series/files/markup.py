"""Reading XML as a stream, so that no file can expand into more than it holds."""

from xml.parsers import expat

from mgjax.errors import bad_input


def xml_parser(name: str) -> expat.XMLParserType:
    """A parser for the file `name` that refuses entities, which can multiply without limit."""

    def refuse(*_: object) -> None:
        message = "declares XML entities, which are not read"
        raise bad_input(name, message, "Export it again, or remove its DOCTYPE.")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.EntityDeclHandler = refuse
    return parser


def local_name(tag: str) -> str:
    """A tag without its namespace's prefix."""
    return tag.rpartition(":")[2]
