"""Build the manual as a site, with the README as its first page and the README's index as its menu."""

import re

from sphinx.application import Sphinx

project = html_title = "adr"
root_doc = "README"
include_patterns = ["*.md", "docs/**.md"]
extensions = ["myst_parser"]
myst_heading_anchors = 3
html_theme = "furo"
html_extra_path = ["index.html"]
html_show_copyright = html_copy_source = False


def add_menu(_: Sphinx, name: str, source: list[str]) -> None:
    if name != root_doc:
        return
    for part in source[0].partition("\n## Manual\n")[2].split("\n### ")[1:]:
        pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", part))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part.splitlines()[0]}\n\n{pages}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
