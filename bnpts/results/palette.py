"""The colours of states."""

# The first seven are Okabe and Ito's, which people with colour blindness can tell apart.
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#e6d620", "#332288", "#882255", "#999933"),
    *("#44aa99", "#aa4499", "#117733", "#8c510a", "#777777", "#ee8866", "#99ccdd", "#bbcc33", "#ffaabb", "#222255"),
)


def colour(state: int) -> str:
    return PALETTE[state % len(PALETTE)]
