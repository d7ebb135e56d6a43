"""Runs the code of a page of the manual, as a reader would who pastes it into a notebook."""

import contextlib
import re
import shlex

from studies import ROOT

from shrinkparc.cli import main


def run_page(name, folder, commands=()):
    """Run the Python blocks of docs/``name`` in order, in ``folder``. Return the variables that they leave.

    Of its console blocks, the lines with one of shrinkparc's ``commands`` run too.
    A traceback names the page, with the page's own line numbers.
    """
    page = ROOT / "docs" / name
    text = page.read_text(encoding="utf-8")
    blocks = list(re.finditer(r"^```(python|console)\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    assert blocks, f"{page} has no Python block"
    variables = {"__name__": "__main__"}
    with contextlib.chdir(folder):
        for block in blocks:
            if block[1] == "python":
                lines_above = "\n" * text.count("\n", 0, block.start(2))
                exec(compile(lines_above + block[2], str(page), "exec"), variables)
            for words in map(shlex.split, re.findall(r"^\$ shrinkparc (.*)", block[2], re.MULTILINE)):
                assert words[0] not in commands or main(words) == 0
    return variables
