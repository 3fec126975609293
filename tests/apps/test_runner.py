import asyncio
import threading

from smilesnb import DataError
from smilesnb.apps.shared._runner import Runner, checkpoint


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


def test_only_the_latest_result_is_shown_and_waiting_work_is_never_begun():
    runner = Runner()
    begun = []
    shown = []
    release = threading.Event()

    def submit(number):
        runner.submit(lambda: (begun.append(number), release.wait(60), number)[-1], shown.append)

    async def main():
        submit(0)
        await until(lambda: begun)
        for number in range(1, 5):
            submit(number)
        await until(lambda: "Working" in runner.status.object)
        release.set()
        await until(lambda: not runner.busy)

    asyncio.run(main())
    assert (begun, shown) == ([0, 4], [4])
    assert "Working" not in runner.status.object


def test_a_newer_request_ends_long_work_at_its_checkpoint():
    runner = Runner()
    shown = []
    begun = threading.Event()

    def endless():
        begun.set()
        for _ in range(6000):
            checkpoint()
            threading.Event().wait(0.01)
        shown.append("ran to its end")

    async def main():
        runner.submit(endless, shown.append)
        await until(begun.is_set)
        runner.submit(lambda: "newer", shown.append)
        await until(lambda: not runner.busy)

    asyncio.run(main())
    assert shown == ["newer"] and runner.error is None


def test_errors_become_escaped_messages_until_the_next_result(caplog):
    runner = Runner()
    shown = []

    def refuse():
        raise DataError("No region <b>.")

    runner.submit(refuse, shown.append)
    assert "No region &lt;b&gt;." in runner.status.object and not caplog.records
    runner.submit(lambda: 0, lambda number: 1 / number)
    assert "ZeroDivisionError" in runner.error and caplog.records
    runner.submit(lambda: 1, shown.append)
    assert shown == [1] and "error" not in runner.status.object
