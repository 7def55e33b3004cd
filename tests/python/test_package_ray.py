"""Jobs on a real cluster of two nodes, on loopback."""

import os
import secrets
import sys
import tempfile
from unittest import mock

import padded_cell
import pytest


@pytest.fixture(scope="module")
def cluster():
    assert "ray" not in sys.modules
    # A short path, for the sake of Ray's sockets.
    with tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True) as folder:
        environment = {
            "HOME": folder,
            "RAY_TMPDIR": folder,
            "RAY_AUTH_TOKEN": secrets.token_hex(),
            "RAY_USAGE_STATS_ENABLED": "0",
            # Keeps Ray on loopback, on Linux too. It is read when Ray is imported.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        # Even with usage reporting off, the API server asks cloud metadata addresses where it is.
        with mock.patch.dict(os.environ, environment), mock.patch("ray._private.node.Node.start_api_server"):
            import ray
            from ray.cluster_utils import Cluster

            cluster = Cluster()
            try:
                for _ in range(2):
                    cluster.add_node(num_cpus=1, include_dashboard=False, no_monitor=True)
                ray.init(address=cluster.address)
                assert {node["NodeManagerAddress"] for node in ray.nodes()} == {"127.0.0.1"}
                yield cluster
            finally:
                ray.shutdown()
                cluster.shutdown()


def test_marks_come_back(cluster):
    from padded_cell.ray import map

    job = {"code": "class A: pass", "tests": "import solution\nassert type(solution.A) is type"}
    cases = [{"expected": "", "points": 2}, {"expected": "a"}, {"expected": ""}]
    jobs = [job, {**job, "together": True}, {"code": "", "cases": cases, "stop_at_failure": True}]
    marks = [(result["verdict"], result["score"], result["max_score"]) for result in map(jobs, actors=1)]
    assert marks == [("unproven", 0, 1), ("passed", 1, 1), ("wrong_output", 2, 4)]


def test_a_bad_setting_is_raised(cluster):
    from padded_cell.ray import map

    with pytest.raises(padded_cell.PolicyError, match="limts"):
        list(map([{"code": "1"}], actors=1, limts={}))


def test_every_job_has_one_result_when_a_node_dies(cluster):
    from padded_cell.ray import map

    templates, results = set(), []

    def jobs():
        # Jobs keep coming until both nodes have been seen at work, and for a while after one has died.
        count, last = 0, 3000
        while count < last:
            yield {"id": count, "code": f"import os, time; time.sleep(0.03); {count} ** 2, os.getppid()"}
            count += 1
            last = last if cluster.worker_nodes else min(last, count + 30)
        yield {"id": count, "code": None}

    for result in map(jobs()):
        results.append(result)
        if result["value"]:
            templates.add(result["value"][1])
        if len(templates) == 2 and cluster.worker_nodes:
            cluster.remove_node(next(iter(cluster.worker_nodes)), allow_graceful=False)
    assert not cluster.worker_nodes
    assert [result["id"] for result in results] == list(range(len(results)))
    assert results.pop()["invalid"]
    assert [result["value"][0] for result in results] == [n**2 for n in range(len(results))]
