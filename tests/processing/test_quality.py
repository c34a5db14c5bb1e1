import numpy as np
import pandas as pd
import pytest

from jgeo import processing


def noisy(lines):
    return lines.magnetic + np.random.default_rng(0).normal(0, 0.1, len(lines))


def test_the_fourth_difference_of_a_quartic_stays_within_lines(lines):
    count = lines.groupby("line").cumcount().astype(float)
    fourth = processing.check_quality(lines, count**4).samples.fourth_difference
    np.testing.assert_allclose(fourth.dropna(), 24 / 16)
    assert fourth.isna().sum() == 4 * lines.line.nunique()


@pytest.mark.parametrize("rows", [[500], [500, 501], [500, 503], [0], [1], [333]])
def test_spikes_alone_in_pairs_and_at_the_ends(lines, rows):
    clean = noisy(lines)
    spiky = clean + 80 * lines.index.isin(rows)
    assert np.flatnonzero(processing.check_quality(lines, spiky).samples.spike).tolist() == rows
    despiked = processing.remove_spikes(lines, spiky)
    assert (despiked - clean).abs().max() < 1.5
    assert (despiked != spiky).sum() == len(rows)


def test_geology_and_rounding_are_not_spikes(lines):
    sharp = 500 / (1 + ((lines.easting - 452_000) / 50) ** 2)
    for channel in (lines.magnetic, lines.magnetic.round(), noisy(lines) + sharp):
        assert not processing.check_quality(lines, channel).samples.spike.any()


def test_noise_must_be_sustained(lines):
    buzz = 3 * (-1.0) ** lines.index
    long, short = lines.index.isin(range(700, 800)), lines.index.isin(range(1100, 1150))  # 1.2 and 0.6 km
    report = processing.check_quality(lines, lines.magnetic + buzz * (long | short))
    assert (report.samples.noisy != long).sum() <= 2
    assert report.lines.noisy.idxmax() == 1020
    assert "1020" in str(report)


@pytest.mark.parametrize(("rise", "storm"), [(60, 0), (80, 1), (130, 2)])
def test_base_station_limits(lines, rise, storm):
    seconds = np.arange(0, 10_000, 10.0)
    values = rise * seconds / 10_000 + 12 * (seconds == 1000)
    base = pd.DataFrame({"time": lines.time[0] + pd.to_timedelta(seconds, unit="s"), "magnetic": values})
    samples = processing.check_quality(lines, base=base).samples
    elapsed = (lines.time - lines.time[0]).dt.total_seconds()
    np.testing.assert_array_equal(samples.disturbed, (elapsed >= 700) & (elapsed < 1310))
    assert (samples.storm == storm).all()
