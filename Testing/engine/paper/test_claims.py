"""Each verdict can go either way."""

import pytest

from density_matching._paper.claims import judge


def verdicts(**changes):
    """Of measures that bear the paper out, after changes given as owner={measure: value}."""
    measures = {
        "fixed": {"lung_volume_ml": 4000, "lung_mass_g": 800, "tissue_density_g_per_ml": 1.04},
        "moving": {"lung_volume_ml": 3400, "lung_mass_g": 790, "tissue_density_g_per_ml": 1.045},
        "weighted": {"lung_difference_hu": 20, "tissue_volume_change": 0.01, "folded_voxels": 0},
        "constant": {"tissue_volume_change": 0.02},
        "lddmm": {"lung_difference_hu": 40, "tissue_volume_change": 0.05, "iterations_per_minute": 45},
    }
    measures["weighted"]["iterations_per_minute"] = 400
    measures = {owner: values | changes.get(owner, {}) for owner, values in measures.items()}
    return {claim.name: claim.held for claim in judge(measures, measures)}


def test_the_papers_own_findings_hold():
    assert list(verdicts().values()) == [True] * 7


@pytest.mark.parametrize(
    ("changes", "claim", "held"),
    [
        ({"moving": {"lung_mass_g": 720}}, "lung_mass", False),
        ({"moving": {"lung_mass_g": 880}}, "lung_mass", False),
        ({"moving": {"lung_volume_ml": 3990}}, "lung_mass", None),
        ({"fixed": {"lung_volume_ml": 0, "lung_mass_g": 0}}, "lung_mass", None),
        ({"moving": {"tissue_density_g_per_ml": 1.0}}, "tissue_density", False),
        ({"moving": {"tissue_density_g_per_ml": None}}, "tissue_density", None),
        ({"lddmm": {"lung_difference_hu": 21}}, "lung_difference", False),
        ({"lddmm": {"lung_difference_hu": None}}, "lung_difference", None),
        ({"weighted": {"tissue_volume_change": 0.03}}, "weighted_penalty", False),
        ({"lddmm": {"tissue_volume_change": 0.015}}, "lddmm_volume", False),
        ({"weighted": {"folded_voxels": 1}}, "no_folds", False),
        ({"lddmm": {"iterations_per_minute": 100}}, "speed", False),
    ],
)
def test_one_measure_changes_one_verdict(changes, claim, held):
    assert verdicts(**changes) == verdicts() | {claim: held}
