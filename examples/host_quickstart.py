"""Runs untrusted code that may call one function of the host."""

from padded_cell import Pool

prices = {"tea": 3.5, "cake": 7.0}

with Pool(limits={"cpu": "2s", "memory": "256MiB"}) as pool, pool.cell() as cell:
    cell.expose("price", prices.get)  # stays in this process
    cell.r_exec("total = 4 * (price('tea') + price('cake'))")
    print(cell.r_eval("total"))  # 42.0
    outcome = cell.run("import socket; socket.socket()")
    print(outcome.status, outcome.error)  # the kernel refuses
