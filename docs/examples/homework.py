"""Distance vectors over UDP, as in a networking course. 16 is infinity."""

import json
import socket
import subprocess
import time

PORT, PERIOD, INFINITY = 5000, 0.25, 16


def ip(*words):
    return subprocess.run(["ip", "-json", *words], capture_output=True).stdout


(loopback,) = json.loads(ip("-4", "address", "show", "lo"))
me = next(a["local"] for a in loopback["addr_info"] if a["scope"] == "global")
neighbours = [entry["dst"] for entry in json.loads(ip("neighbour"))]
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
sock.bind(("", PORT))
heard, table, due = {}, {me: (0, None)}, 0
while True:
    if time.monotonic() >= due:
        due = time.monotonic() + PERIOD
        vector = json.dumps({to: cost for to, (cost, _) in table.items()}).encode()
        for neighbour in neighbours:
            try:
                sock.sendto(vector, socket.MSG_DONTROUTE, (neighbour, PORT))
            except OSError:
                heard.pop(neighbour, None)
    try:
        sock.settimeout(max(0.001, due - time.monotonic()))
        data, (sender, _) = sock.recvfrom(65535)
        heard[sender] = time.monotonic(), json.loads(data)
    except TimeoutError:
        pass
    best = {me: (0, None)}
    for sender, (when, vector) in sorted(heard.items()):
        for to, cost in vector.items():
            if when > time.monotonic() - 8 * PERIOD and cost + 1 < best.get(to, (INFINITY,))[0]:
                best[to] = cost + 1, sender
    for to in table.keys() - best.keys():
        ip("route", "del", to)
    for to, (_, via) in best.items():
        if via != table.get(to, (0, None))[1]:
            ip("route", "replace", to, "via", via, "src", me)
    table = best
