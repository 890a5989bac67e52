"""The thread in which a rank computes, while its main thread answers messages."""

import threading

from hpccat.parallel.helper import Helper

PATIENCE = 30  # seconds


def test_a_helper_goes_on_in_the_same_thread_after_an_error():
    helper = Helper()
    helper.start(threading.current_thread)
    thread = helper.outcome(PATIENCE).result
    helper.start(lambda: 1 / 0)
    assert isinstance(helper.outcome(PATIENCE).error, ZeroDivisionError)
    helper.start(threading.current_thread)
    assert helper.outcome(PATIENCE).result is thread


def test_an_abandoned_action_is_not_taken_for_the_next():
    helper = Helper()
    release = threading.Event()
    helper.start(release.wait)
    assert helper.outcome(0.01) is None
    helper.start(lambda: "second")
    release.set()
    assert helper.outcome(PATIENCE).result == "second"


def test_the_thread_ends_with_its_helper():
    helper = Helper()
    helper.start(threading.current_thread)
    thread = helper.outcome(PATIENCE).result
    del helper
    thread.join(PATIENCE)
    assert not thread.is_alive()
