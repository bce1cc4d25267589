import pytest

from experiments.grid import Job
from runner.driver import Driver
from runner.execution.jobs.computing.worker import attempt


@pytest.fixture
def computed(monkeypatch):
    """The cell of each run that a driver computes, which it does in this process to spare a start of Ray."""
    cells = []

    def compute(driver, plan, recorder, *_):
        for cell, seeds in plan:
            for job in (Job(cell.setting, seed) for seed in seeds):
                recorder.add(cell, job, attempt(job, driver.bundles))
                cells.append(cell)
        recorder.close(lambda: False)
        return 0

    monkeypatch.setattr(Driver, "_compute", compute)
    return cells
