"""Lists, values and exclusions as the clients send them."""

import asyncio

import numpy as np
import pytest

from logucb import AsyncClient, Client
from logucb.client import InvalidRequestError, Query
from logucb_core import Arms


def values(answer):
    return {candidate.arm_id: candidate.value for candidate in answer.candidates}


def test_values_go_with_every_form_of_arms_and_a_dict_leaves_the_rest_to_the_registry(server):
    with Client(server.address) as client:
        client.upsert_arms([1, 2, 3], values={1: 5, 2: 6})
        assert values(client.select(explain=True)) == {"1": 5, "2": 6, "3": 1}
        assert client.list_values() == {"1": 5, "2": 6}
        forms = [1, 2], Arms([1, 2]), {1: {"size": "s"}, 2: None}, Arms([1, 2], vectors=np.eye(2))
        for arms in forms:
            assert values(client.select({}, arms, values=np.array([2, 0]), explain=True)) == {"1": 2, "2": 0}
            assert values(client.select({}, arms, values={2: 3, 9: 1}, explain=True)) == {"1": 5, "2": 3}
            assert values(client.select({}, arms, exclude={1}, explain=True)) == {"2": 6}


def test_the_async_client_takes_lists_of_its_own_and_of_another_system(server):
    async def play():
        async with AsyncClient(server.address) as client:
            own = await client.select({}, ["a", "b", "c"], positions=np.int64(2))
            query = Query({}, [1, 2, 3], served=[3, 1], served_probability=[0.5, None])
            (beside,) = await client.select_batch([query])
            await client.report_batch([own.ranking[1].id, beside.ranking[1].id])
            return await client.get_model()

    model = asyncio.run(play())
    assert (model.impressions, model.clicks, model.shadow.impressions, model.shadow.evaluated) == (4, 2, 2, 1)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"positions": 0}, "positions is 0"),
        ({"positions": 2.5}, "positions is 2.5"),
        ({"values": [1]}, "values has 1 numbers"),
        ({"values": {"b": -1}}, "for the arm 'b'"),
        ({"values": [1], "arms": None}, "values needs arms"),
        ({"exclude": "ab"}, "exclude must be a list"),
        ({"served": []}, "served is an empty list"),
        ({"served": ["a", "b"], "served_probability": 0.5}, "served_probability must be a list"),
    ],
)
def test_a_mistake_is_named_before_anything_is_sent(server, arguments, text):
    with Client(server.address) as client, pytest.raises(InvalidRequestError, match=text):
        client.select(**{"arms": ["a", "b"], **arguments})
    assert server.metric("rpc_errors_total") == 0
