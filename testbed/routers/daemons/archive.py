"""Keeps the files that each daemon was given in the run's folder, as they changed."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from testbed.model import files


class Archive:
    """The first text of bird.conf is kept as ROUTER/bird.conf, the second as ROUTER/bird.conf.2."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.latest: dict[Path, str] = {}
        self.versions: Counter[Path] = Counter()

    def keep(self, router: str, texts: Mapping[str, str]) -> None:
        for name, text in texts.items():
            path = self.folder / router / name
            if text.strip() and text != self.latest.get(path):
                if not path.parent.exists():
                    files.make_folder(path.parent)
                self.latest[path], number = text, self.versions[path] + 1
                self.versions[path] = number
                files.write_text(Path(f"{path}.{number}") if number > 1 else path, text)
