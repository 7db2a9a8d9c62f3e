"""What MkDocs adds to the pages: the API reference, the notebooks and the examples."""

import inspect
from pathlib import Path

from mkdocs.structure.files import File

import gridrain as gr

ROOT = Path(__file__).parent.parent


def on_files(files, config):
    for path in (*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("examples/*.py")):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    files.append(File.generated(config, "reference.md", content="# API reference\n\n" + "\n".join(_reference(gr))))
    return files


def on_page_markdown(markdown, **_):
    # In the repository those folders lie beside docs/; in the site they lie inside it.
    return markdown.replace("](../", "](")


def _reference(package):
    members = {name: getattr(package, name) for name in sorted(package.__all__)}
    prefix = package.__name__.replace("gridrain", "gr", 1)
    yield f"## {prefix}\n"
    for name, member in members.items():
        if callable(member):
            yield f"::: {member.__module__}.{member.__name__}\n    options:\n      heading: {prefix}.{name}\n"
    for member in filter(inspect.ismodule, members.values()):
        yield from _reference(member)
