"""Run jobs in processes on this machine."""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait

from unslip.offline.archive.job import Job, Row, failed, run
from unslip.pipeline.warm_up import warm_up

MOST_ATTEMPTS = 3


def in_processes(jobs: Sequence[Job], workers: int | None) -> Generator[Row, None, None]:
    """Each worker is a pool of its own: one that dies breaks its whole pool, and must fail no other file."""
    warm_up(jobs[0].recipe.settings)  # or every worker would compile the kernels
    waiting, attempts = deque(jobs), Counter[str]()
    idle = [_worker() for _ in range(min(workers or len(os.sched_getaffinity(0)), len(jobs)))]
    running: dict[Future[Row], tuple[ProcessPoolExecutor, Job]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                worker, job = idle.pop(), waiting.popleft()
                running[_submit(worker, job)] = worker, job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, job = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    idle.append(worker)
                    yield future.result()
                    continue
                worker.shutdown()
                idle.append(_worker())
                attempts[job.name] += 1
                if attempts[job.name] < MOST_ATTEMPTS:
                    waiting.append(job)
                else:
                    yield failed(job.name, f"its worker died {MOST_ATTEMPTS} times; is there enough memory?")
    finally:
        if running:
            for child in multiprocessing.active_children():
                child.kill()
        for worker in (*idle, *(worker for worker, _ in running.values())):
            worker.shutdown()


def _worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_obey_only_the_parent)


def _submit(worker: ProcessPoolExecutor, job: Job) -> Future[Row]:
    # A new process inherits the mask, and so prints no traceback for a Ctrl-C while it starts.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return worker.submit(run, job)
    except BrokenExecutor as error:  # it died between two jobs
        future = Future[Row]()
        future.set_exception(error)
        return future
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _obey_only_the_parent() -> None:
    """Ctrl-C is the parent's to act on, and no worker outlives it."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
