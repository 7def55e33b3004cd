import os
import time
import unittest
from datetime import datetime
from zoneinfo import ZoneInfo

JULY = 1_625_140_800  # 2021-07-01 12:00 UTC


def enter(zone):
    os.environ["TZ"] = zone
    time.tzset()


class Zones(unittest.TestCase):
    def test_constants_follow_tz(self):
        for zone, expected in {
            "CET-1CEST,M3.5.0,M10.5.0/3": (("CET", "CEST"), -3600, -7200, 1),
            "AEST-10AEDT,M10.1.0,M4.1.0/3": (("AEST", "AEDT"), -36000, -39600, 1),
            "UTC0": (("UTC", "UTC"), 0, 0, 0),
        }.items():
            enter(zone)
            self.assertEqual((time.tzname, time.timezone, time.altzone, time.daylight), expected)

    def test_local_time_follows_tz_at_once(self):
        for zone, clock, name, offset in [
            ("CET-1CEST,M3.5.0,M10.5.0/3", "14:00", "CEST", "+0200"),
            ("NST3:30", "08:30", "NST", "-0330"),
            ("NPT-5:45", "17:45", "NPT", "+0545"),
        ]:
            enter(zone)
            local = time.localtime(JULY)
            self.assertEqual(time.strftime("%H:%M %Z %z", local), f"{clock} {name} {offset}")
            self.assertEqual(time.mktime(local), JULY)
            self.assertEqual(time.ctime(JULY), f"Thu Jul  1 {clock}:00 2021")
            self.assertEqual(time.strftime("%Z"), time.localtime().tm_zone)
            self.assertEqual(time.asctime()[:13], time.asctime(time.localtime())[:13])
            moment = datetime.fromtimestamp(JULY).astimezone()
            self.assertEqual(f"{moment:%H:%M %Z %z}", f"{clock} {name} {offset}")

    def test_named_zones(self):
        self.assertEqual(f"{datetime.fromtimestamp(JULY, ZoneInfo('Europe/Oslo')):%H %Z}", "14 CEST")
        enter("Asia/Tokyo")
        self.assertEqual(time.strftime("%H %Z %%z", time.localtime(JULY)), "21 JST %z")


unittest.main()
