"""A hook of MkDocs: a page for each script in examples/, with the pictures from `make gallery`, and an index."""

import ast
from html import escape
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

DOCS = Path(__file__).parent
SCRIPTS = sorted((DOCS.parent / "examples").glob("*.py"), key=lambda path: (path.stem != "first_fit", path))
INTRODUCTION = """# Gallery

Each picture comes from a script in the repository's `examples/` folder, which runs as it is, with no network.
Many also take a file of your own."""


def title_of(script: Path) -> str:
    return script.read_text(encoding="utf-8").splitlines()[0].strip('".')


def pictures_of(script: Path) -> list[str]:
    if not (found := sorted((DOCS / "gallery" / script.stem).glob("*.png"))):
        raise FileNotFoundError(f"{script.name} has no picture in docs/gallery. Run `make gallery`.")
    return [f"{script.stem}/{path.name}" for path in found]


def page_of(script: Path) -> str:
    source = script.read_text(encoding="utf-8")
    module = ast.parse(source)
    about = (ast.get_docstring(module) or "").partition("\n\n")[2]
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    pictures = [f"![{title_of(script)}]({path})" for path in pictures_of(script)]
    usage = f"Run it with `python examples/{script.name}{' [INPUT]' * ('INPUT' in about)} --out FOLDER`."
    return "\n\n".join([f"# {title_of(script)}", about, *pictures, usage, f"```python\n{code}\n```"])


def on_config(config: Any) -> None:
    for section in config.nav[0]["Tutorial"]:
        if isinstance(section, dict) and "Gallery" in section:
            section["Gallery"] = ["gallery/index.md", *(f"gallery/{script.stem}.md" for script in SCRIPTS)]


def on_files(files: Files, config: Any) -> None:
    cards = "".join(
        f'<a href="{script.stem}.html"><img src="{pictures_of(script)[0]}" alt="">{escape(title_of(script))}</a>'
        for script in SCRIPTS
    )
    pages = {script.stem: page_of(script) for script in SCRIPTS}
    for name, text in (pages | {"index": f'{INTRODUCTION}\n\n<div class="gallery">{cards}</div>'}).items():
        files.append(File.generated(config, f"gallery/{name}.md", content=text))
