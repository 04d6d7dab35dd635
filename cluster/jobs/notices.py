"""What a person should know of a folder's jobs, left where any shell can read it."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

Topic = Literal["workers", "nodes", "successor", "ending"]


def leave_notice(folder: Path, topic: Topic, text: str) -> None:
    """Replace the notice on a topic, or with no text withdraw it."""
    path = folder / "notices" / topic
    with suppress(OSError):
        if text:
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8", errors="replace")
        else:
            path.unlink(missing_ok=True)


def read_notices(folder: Path, *topics: Topic, since: float = 0) -> list[str]:
    """Give the notices on `topics`, unless their files are older than the time `since`."""
    texts = []
    for path in (folder / "notices" / topic for topic in topics):
        with suppress(OSError):
            if path.stat().st_mtime >= since:
                texts.append(path.read_text(encoding="utf-8", errors="replace"))
    return list(filter(None, texts))
