"""Making sure that an order's sender is still waiting for it.

A broker may hold a message for days, and no clock can be trusted to show that. So nothing is
carried out until the sender has answered, within seconds, something that it could not foresee.
"""

import secrets
from time import monotonic

# How long a question stands, by the gateway's monotonic clock.
ANSWER_S = 15.0
CHUNK_SIZE = 32 * 2**10
# A command has no bytes. It states this size, so that there is an offset to ask for.
COMMAND_SIZE = 2**20
# The first releases repeat a command after two seconds of silence, and at once when told to.
_PAUSE_S, _REPEATS = 1.5, 10


class Question:
    """Asks for the chunk at a random offset, among the last `span` of `size` bytes."""

    def __init__(self, size: int, span: int) -> None:
        self.offset, self._asked_at = size - 1 - secrets.randbelow(min(size, span)), monotonic()

    @property
    def stands(self) -> bool:
        return monotonic() - self._asked_at <= ANSWER_S


class Echo:
    """For a command with no size, whose sender can do nothing but repeat it.

    A waiting sender pauses while it hears nothing, and then repeats it as often as it is told to.
    Copies from a broker's queue come in one burst, and soon run out.
    """

    def __init__(self, request: str) -> None:
        self.request, self._heard_at, self._repeats = request, monotonic(), 0

    def hear(self) -> bool | None:
        """Take another copy. True: it is live. False: ask for it again. None: stay silent."""
        waited, self._heard_at = monotonic() - self._heard_at, monotonic()
        if self._repeats and waited <= ANSWER_S:
            self._repeats += 1
        else:
            self._repeats = int(waited >= _PAUSE_S)
        return self._repeats > _REPEATS if self._repeats else None
