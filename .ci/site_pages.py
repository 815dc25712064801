"""MkDocs hooks: the pages at the top of the repository join the site, and the docstrings too."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
TOP_PAGES = {"index.md": "README.md"} | {name: name for name in ("CONTRIBUTING.md", "CHANGELOG.md")}
MODULES = (
    "",
    ".estimators",
    ".ratings",
    ".imaging",
    ".quantum",
    ".plots",
    ".bases",
    ".operators",
    ".datasets",
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for page, name in (TOP_PAGES | {"NOTICE": "NOTICE"}).items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "reference.md":
        markdown += "\n## Every name\n\n" + "\n\n".join(f"::: robustmc{name}" for name in MODULES)
    return markdown.replace("](../", "](")
