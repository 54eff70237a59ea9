"""A whole live job with a meter whose readings come a day after their time."""

import json

from pipelines.live.run import LiveRequest, run_live
from tests.pipelines.live import outputs
from tests.pipelines.live.feeds import T
from tests.pipelines.live.test_job import settings

HOUR = 3600


def hours(start, stop):
    """Each hour, a message of two rooms, and one of the meter for the day before."""
    for hour in range(start, stop):
        yield {"time": T + hour * HOUR, "hall": hour * 7 % 11, "loft": hour * 5 % 13, "pod": hour}
        yield {"time": T + (hour - 24) * HOUR, "meter": hour * 3 % 7 + 500 * (hour == 310)}


def test_a_meter_that_is_a_day_behind_is_used_in_full(broker, tmp_path):
    address, resume = broker.topic("readings"), None
    for out, span in ((tmp_path / "1", (0, 300)), (tmp_path / "2", (300, 320))):
        broker.send("readings", 0, *(json.dumps(message).encode() for message in hours(*span)))
        run_live(address, str(out), settings(read={"ignore": ["pod"]}), LiveRequest(resume=resume))
        resume = str(out)
    outputs.assert_all_used(out, 3 * 320)
    alerts = [alert for alert in outputs.alerts(out).values() if alert["sensor"] == "meter"]
    assert [alert["value"] > 500 for alert in alerts if alert["kind"] == "outlier"] == [True]
    assert all(alert["outcome"] == "recovered" for alert in alerts if alert["kind"] == "silence")
