"""kill -9 and SIGTERM, during traffic, checkpoints and trimming. One script saves a checkpoint and trims."""

import asyncio

import pytest

from logucb import AsyncClient
from tests.faults import faults
from tests.faults.rig import BUSY, Rig


def test_the_embedded_service_survives_the_death_of_a_worker_its_store_and_itself(tmp_path):
    with Rig(tmp_path, "embedded", replicas=1, processes=1, workers=2) as rig:
        with rig.traffic():
            faults.kill_worker(rig)
        assert rig.servers[0].metric("worker_restarts_total") == 1
        for rewriting in (False, True):
            with rig.traffic():
                faults.kill_embedded_store(rig, rewriting)
        with rig.traffic():
            faults.kill_service(rig)


def test_the_service_is_killed_in_the_middle_of_each_kind_of_write(tmp_path):
    with Rig(tmp_path, replicas=1, processes=1) as rig:
        for write, applied in [*((write, True) for write in faults.WRITES), ("checkpoint", False)]:
            with rig.traffic():
                faults.kill_service(rig, write, applied)


@pytest.mark.parametrize("during", [None, *faults.WRITES])
def test_redis_is_killed(tmp_path, during):
    with Rig(tmp_path) as rig, rig.traffic():
        faults.kill_redis(rig, during)
    assert rig.callers.endings("select") == {"OK", "unrecorded"}


def test_sigterm_drains_and_callers_of_the_client_see_no_error(tmp_path):
    async def call(client, stopped):
        while not stopped.done():
            assert (await client.select({}, ["a", "b"], model="other")).recorded
            answered.append(True)

    async def stop_under_load(rig):
        addresses, stopped = [server.address for server in rig.servers], asyncio.Future()
        async with AsyncClient(addresses, timeout=30, lanes=16) as client:
            calls = asyncio.gather(*(call(client, stopped) for _ in range(32)))
            await asyncio.to_thread(rig.callers.advance, 4)
            stopped.set_result(await asyncio.to_thread(rig.servers.pop(0).terminate))
            await calls
        return stopped.result()

    answered = []
    with Rig(tmp_path, processes=1, toml=BUSY + "[models.other]") as rig, rig.traffic():
        assert asyncio.run(stop_under_load(rig)) == 0
        assert rig.servers[0].counts("other") == (len(answered), 0)
    assert rig.callers.endings("select") <= {"OK", "UNAVAILABLE", "CANCELLED"}
