"""The template for translators, from the device's code and templates.

Run: python -m tests.catalogue
"""

import io
from pathlib import Path

from babel.messages.catalog import Catalog
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import write_po

PACKAGE = Path(__file__).parents[1] / "device/lungwatch_device"
TEMPLATE = PACKAGE / "locale/lungwatch.pot"
_METHODS = [("**.py", "python"), ("**.html", "jinja2.ext:babel_extract")]
_HEADER = b'msgid ""\nmsgstr "Content-Type: text/plain; charset=UTF-8\\n"\n\n'


def template_bytes():
    catalogue, written = Catalog(), io.BytesIO()
    options = {"**.html": {"silent": "false"}}
    for path, _, message, _, _ in extract_from_dir(PACKAGE, _METHODS, options):
        added = catalogue.add(message, locations=[(path, None)])
        added.flags.discard("python-format")  # a % is only a percentage here
    # With no date and no line numbers, it changes only when a text does.
    write_po(written, catalogue, width=100, omit_header=True, sort_by_file=True)
    return _HEADER + written.getvalue()


if __name__ == "__main__":
    TEMPLATE.write_bytes(template_bytes())
