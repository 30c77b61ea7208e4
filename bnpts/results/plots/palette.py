"""The colours of states, in figures and in the report."""

# People with colour blindness can tell these, which are Okabe and Ito's, apart.
OKABE_ITO = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#e6d620")
PALETTE = (
    *OKABE_ITO,
    *("#332288", "#882255", "#999933", "#44aa99", "#aa4499", "#117733", "#8c510a"),
    *("#777777", "#ee8866", "#99ccdd", "#bbcc33", "#ffaabb", "#222255"),
)


def colour(state: int) -> str:
    """Return a state's colour. The colours repeat if there are more states than the palette has."""
    return PALETTE[state % len(PALETTE)]
