"""The generated blocks of docs/evidence/ and of the README, computed from the committed runs alone.

small.py   few variables and few evaluations, and noise
coco.py    COCO's suites
large.py   real problems at larger budgets, and many variables
parts.py   plain sums of squares, flawed values, batches and the ablation
ending.py  searches that end at `tol`, or by themselves
"""

from benchmarks.measurement import measured_blocks, or_not_measured
from benchmarks.portfolio.tables import coco, ending, large, parts, small

KIND = "portfolio"


def headline() -> str:
    """Sum up the main measurements for the README."""
    sentences = {
        "COCO's bbob, on instances that it was not developed on": coco.summary,
        "17 small real problems, which it was developed on": small.real_summary,
        "A noisy sphere, which it was developed on": small.noise_summary,
        "16 larger real problems, which it was developed on": large.real_summary,
        "CEC'2013, with 1,000 variables, which it was developed on": large.records_summary,
    }
    return "\n".join(f"- {topic}: {or_not_measured(each, 'not measured yet.')}" for topic, each in sentences.items())


BLOCKS = measured_blocks(
    {**small.BLOCKS, **coco.BLOCKS, **large.BLOCKS, **parts.BLOCKS, **ending.BLOCKS, "headline": headline}
)
