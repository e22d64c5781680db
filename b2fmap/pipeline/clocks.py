"""Dates that cannot be right. Such a drive still shows the road, but has no say in when it changed."""

from datetime import UTC, datetime, timedelta

# A clock that was never set says 1970, 1980 or 2000, and a receiver that missed GPS's week rollover is 19.6 years slow.
EARLIEST = datetime(2010, 1, 1, tzinfo=UTC)
# Wide, so that the verdict does not hang on the day on which a drive is read, or on that machine's own clock.
FURTHEST_AHEAD = timedelta(days=366)


def is_wrong(started: datetime) -> bool:
    return not EARLIEST <= started <= datetime.now(UTC) + FURTHEST_AHEAD
