"""Tables for LaTeX, in which all text stays text."""

from collections.abc import Sequence

import pandas as pd

# pandas escapes LaTeX's special characters. These others would print as something else, would be read as an argument
# of the line break before them, or are unknown to pdfLaTeX.
SYMBOLS = str.maketrans({
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " ",
    "–": "--", "°": r"\textdegree{}", "·": r"$\cdot$", "±": r"$\pm$", "Δ": r"$\Delta$", "ω": r"$\omega$",
})  # fmt: skip
# Plain rules need no package.
RULES = [{"selector": rule, "props": ":hline;"} for rule in ("toprule", "midrule", "bottomrule")]


def _with_symbols(escaped: str) -> str:
    return escaped.translate(SYMBOLS)


def latex_table(header: Sequence[str], body: Sequence[Sequence[str]]) -> str:
    table = pd.DataFrame(body, columns=header).style.hide().set_table_styles(RULES)
    return table.format(_with_symbols, escape="latex").format_index(_with_symbols, axis=1, escape="latex").to_latex()
