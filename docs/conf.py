"""Sphinx's settings. The pages are plain Markdown, and all that a site needs is added here."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import metasrm_runner

project, release = "metasrm-runner", metasrm_runner.__version__
root_doc = "README"
include_patterns = ["*.md", "docs/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # which would turn --flag into a dash
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the shapes, which say more
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_math_renderer = "mathml"  # which browsers set by themselves, without a script or a font


def with_navigation(readme: str) -> str:
    """Add a menu with the groups and the pages that the README lists under Manual."""
    manual = readme.split("\n## Manual\n")[1].split("\n## ")[0]
    for group, text in re.findall(r"^\*\*(.+?)\*\*$(.*?)(?=^\*\*|\Z)", manual, re.M | re.S):
        pages = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", text, re.M)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        readme += f"\n```{{toctree}}\n:hidden:\n:caption: {group}\n{entries}```\n"
    return readme


def with_docstrings(reference: str) -> str:
    """Put the docstrings of each public name in place of its line on the page."""

    def entry(line: re.Match[str]) -> str:
        public = getattr(metasrm_runner, name := line[1])
        directive = "autoclass" if isinstance(public, type) else "autofunction"
        members = "\n   :members:\n   :inherited-members: Enum, BaseException" * (
            directive == "autoclass"
        )
        return f"```{{eval-rst}}\n.. {directive}:: metasrm_runner.{name}{members}\n```"

    return re.sub(r"^- `(\w+)`:.*(\n  .*)*", entry, reference, flags=re.M)


def prepare(app, page, source):
    additions = {"README": with_navigation, "docs/reference": with_docstrings}
    source[0] = additions.get(page, str)(source[0])


def set_equation(writer, node):
    is_block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext().replace("\\log ", "\\log\\, "), as_block=is_block)
    writer.body.append(f'<div style="padding: 0.5em 0">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def add_front_page(app, error):
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (set_equation, None), (set_equation, None))
    app.connect("source-read", prepare)
    app.connect("build-finished", add_front_page)
