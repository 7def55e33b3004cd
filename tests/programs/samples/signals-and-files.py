"""A timer ticks while the program looks at a file that exists."""

import os
import signal
import time

open("here.txt", "w").close()
wrong = 0
signal.signal(signal.SIGALRM, lambda *_: None)
signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
end = time.monotonic() + 2
while time.monotonic() < end:
    try:
        wrong += not os.path.exists("here.txt")
        os.listdir(os.getcwd())
        open("here.txt").close()
    except InterruptedError:
        wrong += 1
signal.setitimer(signal.ITIMER_REAL, 0)
print("wrong answers:", wrong)
