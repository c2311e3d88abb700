"""The generated pages, by their file names."""

from pathlib import Path

from manual import classes, keys, outputs, spacecraft_keys

FOLDER = Path(__file__).parents[1] / "docs/reference"
PAGES = {
    "keys.md": keys.page,
    "spacecraft.md": spacecraft_keys.page,
    "files.md": outputs.page,
    "python.md": classes.page,
}
