"""Let a page link to a file outside docs/, such as `../model_cards/template.yaml`.

Such a link works where the repository is browsed. The built manual gets a copy of the file, as plain text.
A link to a file that does not exist is left as it is, so that the strict build reports it.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./(?P<path>[^)#]+)(#[^)]*)?\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """MkDocs calls this once it has listed docs/."""
    repository = Path(config.docs_dir).parent
    pages = [page.content_string for page in files.documentation_pages()]
    linked = {link["path"] for page in pages for link in LINK_OUT_OF_DOCS.finditer(page)}
    for path in sorted(linked):
        if (repository / path).is_file():
            files.append(File.generated(config, _name_of_copy(path), abs_src_path=str(repository / path)))
    return files


def on_page_markdown(markdown: str, files: Files, **_: object) -> str:
    """MkDocs calls this with the text of each page."""

    def redirected(link: re.Match[str]) -> str:
        copy = _name_of_copy(link["path"])
        return f"]({copy})" if copy in files.src_uris else link[0]

    return LINK_OUT_OF_DOCS.sub(redirected, markdown)


def _name_of_copy(path: str) -> str:
    return f"repository/{path}.txt"
