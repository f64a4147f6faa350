"""The manual's pages, and the files, commands and results that they show."""

import contextlib
import io
import re
import shlex
from itertools import product, zip_longest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
_BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
_QUOTE = re.compile(r"<!-- quotes: (.*) -->\n+((?:.+\n)+)")
_EXCERPT = re.compile(r"<!-- excerpt -->\n```text\n(.*?)```", re.DOTALL)
_NUMBER = r"(?<![\w.])[-+]?\d+(?:\.\d+)?"
_TOLERANCE = 0.3


def blocks(page):
    """The file name, language and text of each block to save or run, and what follows it up to the next."""
    source = page.read_text(encoding="utf-8")
    found = [block for block in _BLOCK.finditer(source) if block[1] or block[2] in ("sh", "python")]
    ends = [block.start() for block in found[1:]]
    return [(*block.groups(), source[block.end() : end]) for block, end in zip_longest(found, ends)]


def is_quoted(labels, paragraph, outputs):
    """Whether the paragraph holds, in their order, the numbers that follow the labels in the outputs."""
    quoted = map(float, re.findall(_NUMBER, paragraph))
    for output, entry in product(outputs, labels.split("; ")):
        label, _, tolerance = entry.partition(" +- ")
        found = re.search(rf"{re.escape(label)}((?: +{_NUMBER})+)", output)
        for printed in found[1].split() if found else ["nan"]:
            if not any(abs(value - float(printed)) <= float(tolerance or _TOLERANCE) for value in quoted):
                return False
    return True


def stale_quotes(text, outputs):
    """Describe each marked quote that is stale. It must agree with every output that has its first label."""
    for labels, paragraph in _QUOTE.findall(text):
        first = re.split(r"; | \+- ", labels)[0]
        sources = [output for output in outputs if first in output]
        if not (sources and is_quoted(labels, paragraph, sources)):
            yield "\n".join([paragraph, f"does not quote '{labels}' from:", *sources])
    for excerpt in _EXCERPT.findall(text):
        if not any(excerpt in output for output in outputs):
            yield f"{excerpt}\nwas not printed"


def run_page(page, heirs):
    """Follow a page in the working folder, with `heirs` for each command. Return the stale quotes."""
    names, outputs, stale = {"__name__": "__main__"}, [], []
    for name, language, text, prose in blocks(page):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(text, page.name, "exec"), names)
            outputs.append(printed.getvalue())
        else:
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "heirs"
                finished = heirs(*arguments)
                assert finished.status == int(line.endswith("exits with status 1")), finished.errors
                outputs.append(finished.output)
        stale += stale_quotes(prose, outputs)
    return stale
