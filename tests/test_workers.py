import os
import time
from concurrent.futures import TimeoutError as TaskTimeoutError

import pytest

from drto.workers import Workers


def test_work_runs_in_another_process_which_is_replaced_when_it_dies():
    with Workers(1) as workers:
        first = workers.submit(os.getpid).result()
        with pytest.raises(Exception, match="Abnormal termination"):
            workers.submit(os._exit, 3).result()
        assert len({os.getpid(), first, workers.submit(os.getpid).result()}) == 3


def test_work_that_hangs_is_killed():
    with Workers(1) as workers:
        with pytest.raises(TaskTimeoutError):
            workers.schedule(time.sleep, (3600,), {}, 0.2).result()
        assert workers.submit(abs, -2).result() == 2


def test_a_pool_that_broke_is_made_anew():
    with Workers(1) as workers:
        first = workers.submit(os.getpid).result()
        workers._pool.stop()
        assert workers.submit(os.getpid).result() != first
