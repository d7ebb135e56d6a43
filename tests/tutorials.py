"""Runs the code of a page of the manual, as a reader would who pastes it into a notebook."""

import contextlib
import re

from studies import ROOT


def run_page(name, folder):
    """Run the Python blocks of docs/``name`` in order, in ``folder``. Return the variables that they leave.

    A traceback names the page, with the page's own line numbers.
    """
    page = ROOT / "docs" / name
    text = page.read_text(encoding="utf-8")
    blocks = list(re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    assert blocks, f"{page} has no Python block"
    variables = {"__name__": "__main__"}
    with contextlib.chdir(folder):
        for block in blocks:
            lines_above = "\n" * text.count("\n", 0, block.start(1))
            exec(compile(lines_above + block[1], str(page), "exec"), variables)
    return variables
