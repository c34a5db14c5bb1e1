"""What tests read from a figure."""


def panels(figure):
    return {ax.get_title(): ax for ax in figure.axes if ax.get_title()}
