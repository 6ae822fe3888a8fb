"""The paper's claims, each judged on one pair by a stated rule."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

TISSUE_DENSITY_LIMIT = 15.0  # HU

Measures = Mapping[str, Mapping[str, Any]]

LEAST_BREATH = 0.02  # the change of lung volume below which two scans show no breath
MASS_SHARE = 0.25  # of the change of volume, by which the mass may change
CLEARLY = 1.1  # the ratio from which one figure counts as greater than another
NEARLY_TENFOLD = 8  # the paper's 400 against 45 is 8.9
VERDICTS = {True: "held", False: "did not hold", None: "not tested"}


@dataclass(frozen=True)
class Claim:
    name: str
    statement: str
    rule: str
    held: bool | None  # None where this pair cannot tell
    evidence: str


def judge(scans: Measures, methods: Measures) -> list[Claim]:
    return [*_of_scans(scans["fixed"], scans["moving"]), *_of_methods(methods)]


def _of_scans(fixed: Mapping[str, Any], moving: Mapping[str, Any]) -> Iterator[Claim]:
    held, evidence = None, "no lungs were found"
    if fixed["lung_mass_g"] and moving["lung_mass_g"]:
        volume, mass = (moving[key] / fixed[key] - 1 for key in ("lung_volume_ml", "lung_mass_g"))
        held = abs(mass) <= MASS_SHARE * abs(volume) if abs(volume) >= LEAST_BREATH else None
        evidence = f"volume {100 * volume:+.1f} %, mass {100 * mass:+.1f} %"
    rule = f"mass changes at most {MASS_SHARE:g} times as much as volume"
    yield Claim("lung_mass", "The lungs change volume but keep their mass", rule, held, evidence)

    held, evidence = None, "no tissue was found"
    if fixed["tissue_density_g_per_ml"] and moving["tissue_density_g_per_ml"]:
        change = 1000 * (moving["tissue_density_g_per_ml"] - fixed["tissue_density_g_per_ml"])
        held, evidence = abs(change) <= TISSUE_DENSITY_LIMIT, f"{round(change):+d} HU"
    rule = f"its median changes by at most {TISSUE_DENSITY_LIMIT:g} HU"
    yield Claim("tissue_density", "Soft tissue keeps its density", rule, held, evidence)


def _of_methods(methods: Measures) -> Iterator[Claim]:
    def exceeds(name: str, statement: str, key: str, pair: tuple[str, str], form: str, by: float = CLEARLY) -> Claim:
        more, less = (methods[method][key] for method in pair)
        rule = f"the ratio is above {by:g}"
        if more is None or less is None or more == less == 0:
            return Claim(name, statement, rule, None, "nothing to measure")
        return Claim(name, statement, rule, more > by * less, f"{form.format(more)} against {form.format(less)}")

    yield exceeds(
        "lung_difference", "LDDMM leaves more difference in the lungs than the weighted penalty",
        "lung_difference_hu", ("lddmm", "weighted"), "{:.1f} HU",
    )  # fmt: skip
    yield exceeds(
        "weighted_penalty", "Tissue changes volume more under a constant penalty than under the weighted one",
        "tissue_volume_change", ("constant", "weighted"), "{:.3f}",
    )  # fmt: skip
    yield exceeds(
        "lddmm_volume", "Tissue changes volume more under LDDMM than under a constant penalty",
        "tissue_volume_change", ("lddmm", "constant"), "{:.3f}",
    )  # fmt: skip
    folded = methods["weighted"]["folded_voxels"]
    yield Claim(
        "no_folds", "The weighted penalty's map does not fold", "the Jacobian is positive at every voxel",
        folded == 0, f"{folded:,} folded voxels",
    )  # fmt: skip
    yield exceeds(
        "speed", "The paper's method runs nearly ten times as many iterations a minute as LDDMM",
        "iterations_per_minute", ("weighted", "lddmm"), "{:,.0f}", NEARLY_TENFOLD,
    )  # fmt: skip
