"""A site's forecast energy, with the past as it was last forecast."""

import json
import math
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

# Every step, and every zone's hour, is a multiple of this.
_SLOT_S = 300
_MAX_BYTES, _LONGEST_STEP_S = 2**20, 3600


@dataclass
class Slots:
    """`wh` holds each five minutes' energy, by its start: seconds since 1970, as text."""

    wh: dict[str, float]

    def take(self, payload: str | bytes | bytearray) -> None:
        """Lay a `forecast` message over what is known. Raises `ValueError`, and changes nothing."""
        if len(payload) > _MAX_BYTES:
            raise ValueError("it is over 1 MB")
        newer = {}
        try:
            for point in json.loads(payload)["points"]:
                start, end = (
                    int(datetime.fromisoformat(point[k]).timestamp()) for k in ("start", "end")
                )
                # An older gateway sends no `delivered_kw`.
                kw = point["delivered_kw" if "delivered_kw" in point else "power_kw"]
                wh = 1000 * float(kw) * _SLOT_S / 3600
                if not (math.isfinite(wh) and 0 < end - start <= _LONGEST_STEP_S):
                    raise ValueError("a point has an impossible power or length")
                newer |= {str(time): wh for time in range(start - start % _SLOT_S, end, _SLOT_S)}
        except (LookupError, TypeError, OverflowError, RecursionError):
            raise ValueError("it is no edge-pv forecast") from None
        self.wh |= newer

    def forget_before(self, moment: datetime) -> None:
        first = moment.timestamp()
        self.wh = {start: wh for start, wh in self.wh.items() if int(start) >= first}

    def by_hour(self, zone: tzinfo) -> dict[str, float]:
        """Wh by each local hour's start."""
        hours: dict[str, float] = {}
        for start in sorted(map(int, self.wh)):
            hour = datetime.fromtimestamp(start, UTC).astimezone(zone).replace(minute=0).isoformat()
            hours[hour] = hours.get(hour, 0) + self.wh[str(start)]
        return {hour: round(wh, 1) for hour, wh in hours.items()}
