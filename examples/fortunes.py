"""Short texts by topic, from the `fortunes` package of Debian and Ubuntu."""

from pathlib import Path

FOLDER = Path("/usr/share/games/fortunes")


def read_fortunes(topics: list[str]) -> tuple[list[str], list[str]]:
    """Return the texts of the topics, and the topic of each."""
    pairs = [
        (text, topic)
        for topic in topics
        for text in (FOLDER / topic).read_text("utf-8", "replace").split("\n%\n")
        if text.strip()
    ]
    return [text for text, _ in pairs], [topic for _, topic in pairs]
