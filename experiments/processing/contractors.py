"""The diurnal and IGRF steps against the contractors' own channels: Wisconsin and MuppetTown."""

import matplotlib.pyplot as plt
import pandas as pd

from experiments.common import data_path, print_table, save_figure
from jgeo import io, processing

OLDER_MODEL = 60.6  # nT by which the Wisconsin contractor's reference field lies below IGRF-14


def wisconsin() -> dict[str, pd.Series]:
    """jgeo minus the contractor, for each channel."""
    lines = io.read_lines(
        data_path("wisconsin/WI_Magnetics.csv"), columns={"magnetic": "Mag_Filt", "elevation": "Alt"}
    )
    tmi = processing.correct_diurnal(lines, base="Diurnal", datum=0)
    # Their field does not change over the 19 days of flying: it is for one date. Take the survey's median.
    date = lines.time.median()
    field = processing.igrf(lines, date=date)
    return {
        "TMI, nT": tmi - lines.TMI,
        "IGRF after the offset, nT": field.strength - OLDER_MODEL - lines.igrf,
        "anomaly after the offset, nT": processing.remove_igrf(lines, tmi, date=date)
        + OLDER_MODEL
        - lines.RMF,
        "IGRF at each row's own date, nT": processing.igrf(lines).strength - OLDER_MODEL - lines.igrf,
        "inclination, degrees": field.inclination - lines.inc,
        "declination, degrees": field.declination - lines.dec,
    }


def muppet_town() -> dict[str, pd.Series]:
    """The sample is one line with no ties, so the contractor's levelling can only be seen as what is left."""
    lines = io.read_lines(
        data_path("formats/aseg-gdf2/Example_AeroMag_MuppetTown_2009.dat"), columns={"magnetic": "MAGCOMP"}
    )
    corrected = processing.correct_diurnal(lines, base="DIURNAL")
    return {
        "IGRF, nT": processing.igrf(lines).strength - lines.IGRF,
        "anomaly against levelled, nT": processing.remove_igrf(lines, corrected) - lines.MAG_LEV,
        "the same from their own IGRF, nT": corrected - lines.IGRF - lines.MAG_LEV,
    }


def main() -> None:
    surveys = {"Wisconsin": wisconsin(), "MuppetTown": muppet_town()}
    print_table(
        [
            {
                "survey": survey,
                "jgeo - contractor": name,
                "rows": d.count(),
                "mean": d.mean(),
                "std": d.std(),
                "largest": d.abs().max(),
            }
            for survey, differences in surveys.items()
            for name, d in differences.items()
        ]
    )
    figure, axes = plt.subplots(2, 2, figsize=(10, 6), layout="constrained")
    for row, (survey, differences) in zip(axes, surveys.items(), strict=True):
        for ax, (name, difference) in zip(row, differences.items(), strict=False):
            ax.plot(difference.to_numpy(), linewidth=0.7)
            ax.set(title=f"{survey}: jgeo − contractor", xlabel="row", ylabel=name)
    save_figure(figure, "contractors")


if __name__ == "__main__":
    main()
