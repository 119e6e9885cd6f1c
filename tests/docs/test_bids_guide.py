"""The examples of the guide to ranking by bid, in order, against one server."""

import json
import shlex

from tests.docs.test_examples import examples
from tests.support.http import call
from tests.support.server import serve_in_thread

PAGE = "docs/guides/bids.md"


def test_the_examples_run(tmp_path):
    with serve_in_thread(tmp_path, http_port=0) as server:
        names = {}
        for example in examples(PAGE, "python"):
            exec(example.replace("localhost:50051", server.address), names)
        names["client"].close()
        assert server.counts() == (11, 2)
        (curl,) = examples(PAGE, "sh")
        ranking = call(server, "/v1/select", json.loads(shlex.split(curl)[-1])).json["ranking"]
        assert [placement["value"] for placement in ranking] == [names["bids"][p["arm_id"]] for p in ranking]
        assert len(ranking) == 2
