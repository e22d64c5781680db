"""Stages overlap, and the order in which tasks end changes nothing."""

from functools import partial

import pytest

from tests.support.stores import InlineRunner, assert_same_map, clean_build, fleet

LONG = partial(fleet, 2, 2400, name="long")


class SlowFirst(InlineRunner):
    """Holds back each stage's first task until nothing else can be done, as if it ran on a slow core."""

    def __init__(self, before=None):
        super().__init__(before)
        self.overtaken = set()

    def run(self, tasks):
        held, stages = [], set()
        for task in tasks:
            if task is None:
                yield from super().run([held.pop(0)])
            elif task.arguments[0] not in stages:
                stages.add(task.arguments[0])
                held.append(task)
            else:
                self.overtaken |= {(each.arguments[0], task.arguments[0]) for each in held}
                yield from super().run([task])
        yield from super().run(held)


def test_fusion_starts_before_alignment_has_ended_and_gives_the_same_map(empty):
    empty.upload(*LONG())
    runner = SlowFirst()
    ran = empty.work(runner)
    assert ("align", "fuse") in runner.overtaken and len(ran) == len(set(ran))
    assert_same_map(empty.features(), clean_build(*LONG()))


@pytest.mark.parametrize("stage", ["align", "fuse"])
def test_a_task_that_fails_late_is_mended_by_the_retry(empty, quick_retries, stage):
    def fail_the_held_task(task):
        name = task.arguments[0]
        if name == stage and not failed and any(held == stage != later for held, later in runner.overtaken):
            failed.append(task.tile)
            raise ArithmeticError

    failed, runner = [], SlowFirst(fail_the_held_task)
    empty.upload(*LONG())
    empty.work(runner)
    assert failed and not empty.status()["failed_jobs"]
    assert_same_map(empty.features(), clean_build(*LONG()))
