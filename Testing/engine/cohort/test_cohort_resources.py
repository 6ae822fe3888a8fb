"""Threads, cards and ports. The cards are only names here: no GPU is used."""

import os

import pytest

from density_matching._cohort import work
from density_matching._cohort.cluster import Layout, cards, layout_for, local_cluster


@pytest.mark.parametrize(
    ("cases", "workers", "threads", "memory", "gpus", "layout"),
    [
        (100, None, None, 1e12, (), Layout(16, 1)),
        (100, None, None, 17e9, (), Layout(4, 4)),
        (100, None, None, 1e9, (), Layout(1, 16)),
        (2, None, None, None, (), Layout(2, 8)),
        (100, None, 5, None, (), Layout(3, 5)),
        (100, 8, 5, None, (), Layout(8, 2)),
        (100, 64, None, None, (), Layout(16, 1)),
        (100, 8, None, None, ("0", "3"), Layout(2, 8, ("0", "3"))),
        (1, None, None, None, ("0", "3"), Layout(1, 16, ("0",))),
    ],
)
def test_sixteen_cores_are_shared_and_not_exceeded(cases, workers, threads, memory, gpus, layout):
    assert layout_for(cases, workers, threads, 16, memory, gpus) == layout


@pytest.mark.parametrize(
    ("listed", "found"), [("2,0", ["2", "0"]), ("", []), ("1,-1,2", ["1"]), ("GPU-ab", ["GPU-ab"])]
)
def test_only_the_visible_cards_are_used(monkeypatch, listed, found):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
    assert cards() == found


def test_workers_on_one_host_share_its_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.setattr(work, "core_count", lambda: 16)
    assert [work.thread_share(*each) for each in ((16, 1), (16, 4), (2, 4), (16, 32))] == [16, 4, 2, 1]


@pytest.mark.slow
def test_local_workers_get_a_card_each_and_listen_on_loopback_only():
    pytest.importorskip("distributed")
    import psutil

    with local_cluster(Layout(2, 1, ("3", "5"))) as client:
        assert sorted(client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["3", "5"]
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        sockets = [each for process in (psutil.Process(), *workers) for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    assert not psutil.wait_procs(workers, timeout=120)[1]
