"""Real devices, given only the files, the oxide and the temperature."""

import numpy as np
import pytest

from benchmarks import leakage


def files(measured, pattern):
    found = sorted(str(path.relative_to(measured)) for path in measured.rglob(pattern))
    assert found
    return found


@pytest.mark.parametrize("kind", [*leakage.RECIPES, "ii_family"])
def test_no_worse_than_the_reference_fits_on_their_own_windows(measured, kind):
    fits = leakage.reference_fits(measured, kind)
    ours, points = np.array([leakage.reference_window_error(measured, fit) for fit in fits]).T
    theirs = np.array([fit["rms_rel_pct"] for fit in fits])
    assert points.tolist() == [fit["n_points"] for fit in fits]
    assert np.median(ours) <= np.median(theirs)
    assert (ours <= 2 * theirs).all()


def test_subthreshold_figures_agree_with_the_table(measured):
    limits = {"VTH": 2, "VTHSAT": 2, "SWING": 1, "DIBL": 2}
    for fit in leakage.reference_fits(measured, "subthreshold"):
        for name, difference in leakage.figure_differences(measured, fit).items():
            assert difference <= limits[name], (name, fit["files"])


def test_overlap_tunnelling_does_not_pass_for_gidl(measured):
    each = files(measured, "SG13_nmos~*idvg*")
    for chosen in [each, *([file] for file in each)]:
        quality = leakage.extract_measured(measured, "gidl", chosen).card.quality
        assert not quality.passed
        assert quality.points_used == 0
        assert "GIDL is not visible" in quality.failures[0]
        assert "tunnelling through the overlap" in quality.failures[0]


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("*nfet_01v8_w*IDVG*", "noise"), ("*w20u*IDV*", "noise"), ("*HV*L0u33*idvg*", "does not rise faster")],
)
def test_gate_tunnelling_is_not_fitted_to_noise_or_hot_carriers(measured, pattern, cause):
    for file in files(measured, pattern):
        quality = leakage.extract_measured(measured, "gate-tunnelling", [file]).card.quality
        assert not quality.passed
        assert "Gate tunnelling is not visible" in quality.failures[0]
        assert cause in quality.failures[0]


def test_the_protection_diode_is_left_out_and_named(measured):
    result = leakage.extract_measured(
        measured, "gate-tunnelling", files(measured, "SG13_nmos~*L0u13*idvg*398K*")
    )
    table = result.fit.to_frame()
    diode = table[(table["vb"] == 0) & (table["vg"] <= -0.25)]
    assert set(diode["reason"]) == {"a gate-to-body diode conducts"}
    assert result.passed
    assert result.card.parameters["IGBMOD"].value == 0
    assert any("forward diode" in warning for warning in result.card.warnings)


def test_lengths_that_share_no_card_are_sent_to_a_card_each(measured):
    card = leakage.extract_measured(measured, "gidl", files(measured, "SG13_pmos~*300K*")).card
    assert not card.quality.passed
    assert any("--by l" in warning for warning in card.warnings)
