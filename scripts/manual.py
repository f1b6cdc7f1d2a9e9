"""This MkDocs hook brings in what the manual shows from outside `docs/`."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    """Add the README as the front page, and the files that the pages link to."""
    outside = ["CHANGELOG.md", "CITATION.cff", "benchmarks/*.py", "examples/*.py"]
    paths = [path for pattern in outside for path in ROOT.glob(pattern)]
    homes = {path.relative_to(ROOT).as_posix(): path for path in paths}
    for name, path in {"index.md": ROOT / "README.md", **homes}.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    """Mend the links that cross the edge of `docs/`."""
    return markdown.replace("](docs/", "](").replace("](../", "](")
