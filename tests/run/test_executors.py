"""Tasks that are not jobs, in worker processes."""

import os
import time

import pytest

from imrestore.errors import collected_warnings, warn
from imrestore.run.executors import executor_for


@pytest.mark.slow
def test_a_task_that_fails_or_dies_stops_no_other():
    def inverse(number):
        if number == 2:
            os._exit(9)
        warn(f"inverting {number}")
        return 1 / number

    with executor_for(jobs=2) as executor, collected_warnings() as warnings:
        tasks = {each.arguments[0]: each for each in executor.map(inverse, zip(range(5)))}
    assert [tasks[number].value for number in range(5)] == [None, 1, None, 1 / 3, 1 / 4]
    assert "ZeroDivisionError" in str(tasks[0].error) and "died" in str(tasks[2].error)
    assert sorted(warnings) == [f"inverting {number}" for number in (0, 1, 3, 4)]


@pytest.mark.slow
def test_values_keep_their_order_and_leaving_stops_the_rest():
    def echo(seconds):
        time.sleep(seconds)
        return seconds, os.getpid()

    with executor_for(jobs=2) as executor:
        values = executor.starmap(echo, zip([0.5, 0, 9999, 9999]))
        first, second = next(values), next(values)
    assert (first[0], second[0]) == (0.5, 0)
    for _, worker in (first, second):
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)
