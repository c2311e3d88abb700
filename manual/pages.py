"""The generated pages, by their file names."""

from pathlib import Path

from manual import classes, keys

FOLDER = Path(__file__).parents[1] / "docs/reference"
PAGES = {"keys.md": keys.page, "python.md": classes.page}
