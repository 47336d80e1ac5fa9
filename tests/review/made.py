"""A stand-in for the decoder, which compiles nothing."""

from tests.collection.made import result


def steady_track(curves, seconds, known, bpm):
    """A constant grid through the last known beat whose position is open, at its tempo."""
    times = [time for time, position, _ in known if not position] or [0.0]
    is_run = len(times) > 1 and times[-1] - times[-2] < 2
    period = times[-1] - times[-2] if is_run else 60 / (bpm or 120)
    return result(60 / period, seconds=seconds, first=times[-1] % period)


class SteadyTracker:
    model = "default"
    track = staticmethod(steady_track)

    def prepare(self, curves):
        pass
