"""The table of the energy that each device behind a power meter used."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bnpts.results.posterior import Result

if TYPE_CHECKING:
    import pandas as pd

SECONDS_PER_HOUR = 3600
WATTS_PER_KILOWATT = 1000


def energy_table(result: Result) -> pd.DataFrame | None:
    """Return each device's `kwh`, `mean_watts` and `share`, or None unless `disaggregate` made the result."""
    import pandas as pd

    if "period" not in result.settings or not result.sources:
        return None
    watts = pd.Series({name: source.data.values.mean() for name, source in result.sources.items()})
    watts = watts.rename_axis("device")
    hours = len(result.data) * result.settings["period"] / SECONDS_PER_HOUR
    total_watts = watts.sum() or 1  # if nothing was used, every share is zero
    return pd.DataFrame({"kwh": watts * hours / WATTS_PER_KILOWATT, "mean_watts": watts, "share": watts / total_watts})
