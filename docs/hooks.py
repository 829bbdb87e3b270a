"""Brings the notebooks and the model files into the site, and sets its maths."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parents[1]
_BESIDE_THE_DOCS = "notebooks/*.ipynb", "models/*.md", "models/*.py"


@event_priority(100)
def on_files(files: Files, config: Any) -> Files:
    """Add the files that live outside the docs' folder, before the plugins look for them."""
    for pattern in _BESIDE_THE_DOCS:
        for path in sorted(_ROOT.glob(pattern)):
            name = path.relative_to(_ROOT).as_posix()
            files.append(File(name, str(_ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Turn links that work in the repository into ones that work in the site."""
    return re.sub(r"\]\(\.\./(?=notebooks/|models/)", "](", markdown).replace("](../docs/", "](../")


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Set each formula as MathML, which browsers draw with no script."""
    if "$$" in content:
        raise PluginError(f"{page.file.src_uri} has a formula that was not recognised as one.")
    return re.sub(
        r'<div class="arithmatex">\\\[(.*?)\\\]</div>',
        lambda found: f"<p>{convert(html.unescape(found[1]), display='block')}</p>",
        content,
        flags=re.S,
    )
