import json

import pytest

import plantrec
from plantrec.models.case import plant_of
from plantrec.readings.history import read_history
from plantrec.solver.engine import engine_of
from plantrec.studies.faults import settings_of
from plantrec.studies.monitor.watch import Watch
from plantrec.studies.series.stepper import Stepper


@pytest.fixture(scope="session")
def caustic(cases):
    return plantrec.load(cases / "caustic")


@pytest.fixture
def watch():
    """The events of a table of readings, each with its period's number, and the alarms open at the end."""

    def events_of(case, table, restart=0):
        plant = plant_of(case)
        engine, events = engine_of(plant), []
        watch, stepper = Watch(engine), Stepper(engine, settings_of(plant))
        for row, period in enumerate(
            stepper.push(read_history(table, plant.tags, extra=stepper.columns), True)
        ):
            events += [(row, event) for event in watch.step(period).events]
            if restart and row % restart == 0:
                watch = Watch(engine, json.loads(json.dumps(watch.state())))
        return events, watch.open_alarms

    return events_of
