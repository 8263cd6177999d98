"""From a topic to those who listen to it."""

from typing import Generic, TypeVar

from paho.mqtt.matcher import MQTTMatcher

T = TypeVar("T")


class Router(Generic[T]):
    def __init__(self) -> None:
        self._exact: dict[str, list[T]] = {}
        self._wild: dict[str, list[T]] = {}
        self._matcher = MQTTMatcher()  # type: ignore[no-untyped-call]

    def add(self, pattern: str, listener: T) -> None:
        if "+" in pattern or "#" in pattern:
            self._matcher[pattern] = self._wild.setdefault(pattern, [])
            self._wild[pattern].append(listener)
        else:
            self._exact.setdefault(pattern, []).append(listener)

    def find(self, topic: str) -> list[T]:
        found = self._exact.get(topic, [])
        if self._wild:
            for listeners in self._matcher.iter_match(topic):  # type: ignore[no-untyped-call]
                found = found + listeners
        return found
