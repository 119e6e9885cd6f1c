import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from logucb import AsyncClient, Client
from logucb.client import DeadlineExceededError, NotFoundError
from tests.support.redis_servers import wait_until


def test_a_lone_caller_is_never_batched(connect, relay):
    client = connect(lanes=1)
    for _ in range(3):
        client.report(client.select(None, ["a"]).id)
    assert relay.methods == ["SelectArm", "ReportReward"] * 3


def test_threads_are_merged_and_each_gets_its_own_answer(relay, model):
    with Client(relay.address, model=model, lanes=1) as client, ThreadPoolExecutor(21) as pool:
        relay.gate.clear()
        calls = [pool.submit(client.select, None, [str(i)]) for i in range(20)]
        wait_until(lambda: relay.calls, "the first call")
        bad = pool.submit(client.select, None, ["a"], model="nope")
        with pytest.raises(DeadlineExceededError):
            client.select(None, ["too late"], timeout=0.3)
        relay.gate.set()
        assert [call.result().arm_id for call in calls] == [str(i) for i in range(20)]
        assert isinstance(bad.exception(), NotFoundError)
        assert relay.methods == ["SelectArm", "BatchSelectArm"]
        assert client.get_model().impressions == 20


def test_tasks_are_merged_and_a_cancelled_one_harms_no_other(relay, model):
    async def scenario():
        async with AsyncClient(relay.address, model=model, lanes=1) as client:
            relay.gate.clear()
            tasks = [asyncio.create_task(client.select(None, [str(i)])) for i in range(20)]
            await asyncio.to_thread(wait_until, lambda: relay.calls, "the first call")
            tasks[1].cancel()  # Waiting, so it is never sent.
            tasks[0].cancel()  # In flight, and holding the only lane.
            await asyncio.to_thread(wait_until, lambda: len(relay.calls) == 2, "the batch")
            tasks[2].cancel()  # Inside the batch.
            relay.gate.set()
            decisions = await asyncio.gather(*tasks[3:])
            assert [decision.arm_id for decision in decisions] == [str(i) for i in range(3, 20)]
            await asyncio.gather(*(client.report(decision.id) for decision in decisions))
            return await client.get_model()

    totals = asyncio.run(scenario())
    assert (totals.impressions, totals.clicks) == (19, 17)
    assert relay.methods[:-1] == ["SelectArm", "BatchSelectArm", "ReportReward", "BatchReportReward"]


def test_many_threads_and_lost_replies_leave_exact_counts(relay, model):
    def work(worker):
        for i in range(25):
            relay.replies_to_lose |= worker == 0 and i % 5 == 0
            decision = client.select(None, [f"{worker}"])
            assert decision.arm_id == f"{worker}"
            client.report(decision.id, i % 5 == 0)

    with Client(relay.address, model=model, retries=10) as client, ThreadPoolExecutor(12) as pool:
        list(pool.map(work, range(12)))
        totals = client.get_model()
    assert (totals.impressions, totals.clicks) == (300, 60)
    assert "BatchSelectArm" in relay.methods
