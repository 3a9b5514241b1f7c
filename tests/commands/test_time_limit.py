import pytest


def test_a_job_that_runs_out_of_time_ends_with_advice_and_no_traceback(jobs):
    utils = pytest.importorskip("submitit.core.utils")

    def interrupted(job):
        raise utils.UncompletedJobError("Job not requeued because: timed-out too many times.")

    with pytest.raises(SystemExit, match=r"too many times\.\n.*same hydra\.sweep\.dir.*max_num_timeout"):
        jobs("-m", "seed=0", task=interrupted)
