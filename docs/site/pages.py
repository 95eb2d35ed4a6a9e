"""MkDocs hooks for the pages that have no file in docs/: the README, the gallery, the reference and linked sources."""

import ast
import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
DOCS, EXAMPLES = ROOT / "docs", ROOT / "docs/examples"
PUBLIC_MODULES = "precond", "precond.files", "precond.distributed", "precond.petsc"
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#]+")
_LANGUAGES = {".py": "python", ".slurm": "bash", ".cff": "yaml", ".toml": "toml"}


def public_names(module: str) -> list[str]:
    """From the source, since importing precond.petsc needs PETSc. Without `__all__`, what the module defines."""
    path = ROOT.joinpath(*module.split("."))
    body = ast.parse((path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text("utf-8")).body
    for node in body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            return list(ast.literal_eval(node.value))
    return [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name[0] != "_"]


def _reference_order(name: str) -> tuple[bool, bool, str]:
    return name.endswith(("Error", "Warning")), not name.lower().startswith("solve"), name.lower()


def reference() -> str:
    parts = ["# Reference", "Look up the arguments and results of any public function or class."]
    for module in PUBLIC_MODULES:
        names = sorted(public_names(module), key=_reference_order)
        parts += [f"## {module}", *(f"::: {module}.{name}" for name in names)]
    return "\n\n".join(parts)


def gallery() -> str:
    """An example's docstring gives its title and its text. Those with a picture come first."""
    parts = ["# Examples", "Start from the program in `docs/examples/` that is nearest to your problem."]
    for path in sorted(
        EXAMPLES.glob("*.py"), key=lambda path: (not (DOCS / f"pictures/{path.stem}.png").exists(), path)
    ):
        source = path.read_text("utf-8")
        module = ast.parse(source)
        title, _, text = (ast.get_docstring(module) or "").partition("\n")
        picture = f"![{title}](pictures/{path.stem}.png)" * (DOCS / f"pictures/{path.stem}.png").exists()
        code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
        parts += [f"## {title.rstrip('.')}", text, picture, f'```python title="docs/examples/{path.name}"\n{code}\n```']
    return "\n\n".join(parts)


def _relinked(markdown: str, folder: Path, sources: set[Path]) -> str:
    """Point links at the site's pages. Other files are added to `sources`, each to get a page."""

    def place(link: re.Match[str]) -> str:
        target = Path(os.path.normpath(folder / link[0]))
        if target.is_relative_to(DOCS) and not target.is_relative_to(EXAMPLES):
            return target.relative_to(DOCS).as_posix()
        if target.is_file() and target != ROOT / "README.md":
            sources.add(target)
            return _source_page(target)
        return {EXAMPLES: "examples.md", ROOT / "README.md": "index.md"}.get(target, link[0])

    return _LINK.sub(place, markdown)


def _source_page(path: Path) -> str:
    return f"source-{'-'.join(path.relative_to(ROOT).parts)}.md"


def _shown(path: Path) -> str:
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return re.sub(r"\[([^]]*)\]\((?!\w+:)[^)]*\)", r"\1", text)
    return f"# {path.relative_to(ROOT)}\n\n````{_LANGUAGES.get(path.suffix, 'text')}\n{text}\n````"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    sources: set[Path] = set()
    for file in files.documentation_pages():
        file.content_string = _relinked(file.content_string, DOCS, sources)
    home = _relinked((ROOT / "README.md").read_text("utf-8"), ROOT, sources)
    for name, text in {"index.md": home, "examples.md": gallery(), "reference.md": reference()}.items():
        files.append(File.generated(config, name, content=text))
    for path in sorted(sources):
        files.append(
            File.generated(config, _source_page(path), content=_shown(path), inclusion=InclusionLevel.NOT_IN_NAV)
        )
    return files
