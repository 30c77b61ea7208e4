"""Formats for sampled signals: WAV for sound, and EDF for physiological recordings."""

import io
import warnings
from collections import Counter
from importlib.util import find_spec

from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed, matching_column
from bnpts.data.raw.sheet import Sheet, check_shape
from bnpts.data.reading.formats.unpacking import opening


def parse_wav(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse a WAV file into a column for each channel, with the samples as they are stored."""
    import pandas as pd
    from scipy.io import wavfile

    with opening(place, "WAV"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            rate, samples = wavfile.read(io.BytesIO(raw))
        interval = 1 / rate
    if any("EOF" in str(warning.message) for warning in caught):
        place.warn("it is shorter than its header says, so it may be truncated; what there is was read")
    check_shape(place, len(samples), samples[:1].size)
    frame = pd.DataFrame(samples.astype(float), pd.RangeIndex(1, len(samples) + 1)).rename(columns=str)
    return Sheet(place, frame, has_names=False, interval=interval)


def parse_edf(place: Place, raw: bytes, options: Options) -> Sheet:
    """Parse an EDF file's signals of one rate, in their physical units: those that are named, or else the most."""
    if not find_spec("edfio"):
        raise place.error("reading EDF needs an extra; install it with `pip install edfio`")
    import edfio
    import pandas as pd

    with opening(place, "EDF"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            recording = edfio.read_edf(raw)
        for warning in caught:
            place.warn(f"it may be truncated ({warning.message})")
        if not recording.signals:
            raise place.error("it holds annotations and no signal; read the recording that they belong to")
        if not recording.is_continuous:
            raise place.error("it is an EDF+D recording, which has interruptions; convert it to continuous EDF files")
        labels = [signal.label for signal in recording.signals]
        repeated = {label for label, count in Counter(labels).items() if count > 1}
        signals = {
            f"{label} {number}" if label in repeated else label: signal
            for number, (label, signal) in enumerate(zip(labels, recording.signals, strict=True))
        }
        named = [match for name in options.columns or () if (match := matching_column(signals, name))]
        rates = Counter(signals[label].sampling_frequency for label in named or signals)
        if named and len(rates) > 1:
            raise place.error(f"{listed(named)} are sampled at different rates; name signals of one rate")
        rate = max(rates, key=lambda rate: (rates[rate], rate))
        kept = {label: signal.data for label, signal in signals.items() if signal.sampling_frequency == rate}
        if len(kept) < len(signals) and not named:
            left_out = listed(label for label in signals if label not in kept)
            place.warn(f"{left_out}: not sampled at {rate:g} Hz as the others are, so left out; --columns names them")
        frame = pd.DataFrame(kept)
        return Sheet(place, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), has_names=True, interval=1 / rate)
