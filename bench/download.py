"""A download of 200 MB, and short requests, from a server on loopback. usage: download.py SUPERVISOR"""

import http.server
import subprocess
import sys
import threading

from timing import Turn, interleave

ROUNDS, SIZE, REQUESTS = 15, 200_000_000, 200
BODY = bytes(SIZE)
# Each is timed inside its program, and must give this number.
WORK = {
    "200 MB with `urllib`, read whole": ("len(urlopen(url + '/large').read())", SIZE),
    "200 MB with `urllib`, in pieces of 64 KiB": ("in_pieces(urlopen(url + '/large'))", SIZE),
    "200 short requests, each on a new connection": (
        f"sum(len(urlopen(url).read()) for _ in range({REQUESTS}))",
        REQUESTS,
    ),
}
PROGRAM = """
import time
from urllib.request import build_opener, ProxyHandler
urlopen, url = build_opener(ProxyHandler({{}})).open, "http://127.0.0.1:{port}"
in_pieces = lambda answer: sum(map(len, iter(lambda: answer.read(1 << 16), b"")))
urlopen(url).read()
began = time.perf_counter()
assert {work} == {wanted}
print(time.perf_counter() - began)
"""


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        body = BODY if self.path == "/large" else b"."
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass


def turn(command: list[str], program: str) -> Turn:
    return lambda: [float(subprocess.check_output([*command, "-c", program]))]


def main() -> None:
    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    cell = [sys.argv[1], "--python", sys.executable, "--set", "limits.network=1GiB"]
    cell += ["--set", f"ok_hosts=['127.0.0.1:{server.server_port}']"]
    print("| Work | In a cell, ms | Unconfined, ms | Ratio |\n" + "| --- " * 4 + "|")
    for title, (work, wanted) in WORK.items():
        program = PROGRAM.format(port=server.server_port, work=work, wanted=wanted)
        figures = interleave({"cell": turn(cell, program), "plain": turn([sys.executable], program)}, ROUNDS)
        ours, plain = (figure.median * 1000 for figure in figures.values())
        print(f"| {title} | {ours:.0f} | {plain:.0f} | {ours / plain:.2f} |")


if __name__ == "__main__":
    main()
