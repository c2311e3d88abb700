from adr.files import write_text
from manual.pages import FOLDER, PAGES

for name, page in PAGES.items():
    write_text(FOLDER / name, page())
