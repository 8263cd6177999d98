"""Topic names, and topic filters."""

from edge_pv.errors import InputError, quote

ROOT = "edge-pv"
ONLINE, OFFLINE = b"online", b"offline"


def topic(site: str, name: str) -> str:
    return f"{ROOT}/{site}/{name}"


def check_filter(text: str) -> str:
    """Raises `InputError` unless a broker would take `text` as a subscription."""
    *levels, last = text.split("/")
    wild = [level for level in (*levels, last) if "+" in level or "#" in level]
    if not 0 < len(text) <= 1024 or not text.isprintable():
        raise InputError(f"{quote(text)} is not a topic; give 1 to 1024 printable characters")
    if "#" in levels or any(len(level) > 1 for level in wild):
        raise InputError(f"in {quote(text)}, + must be a whole level, and # the whole last level")
    return text


def captures(pattern: str, name: str) -> tuple[str, ...]:
    """What each + of `pattern` stands for in a topic that matches it."""
    pairs = zip(pattern.split("/"), name.split("/"), strict=False)
    return tuple(level for wanted, level in pairs if wanted == "+")
