"""The process that carries out the days of `year`, one for each line of its standard input."""

import gc
import json
import os
import sys
import time

import psutil

from emsplan.flows.hosting.launch import configure_prefect
from emsplan.flows.hosting.servers import prefect_server
from emsplan.service import Service


def main(folder):
    service = Service.open(folder)
    with prefect_server(service) as server:
        configure_prefect(service, server.port)
        from emsplan.flows.plan import plan
        from emsplan.flows.refresh import refresh
        from emsplan.tasks.runtime import pruning
        from emsplan.tasks.runtime.records import task_records_kept
        from emsplan.tasks.tracking.store import open_experiment

        open_experiment(service)
        server.wait_until_ready()
        gc.freeze()
        both = psutil.Process(), psutil.Process(server.process.pid)

        def clocks():
            return time.perf_counter(), sum(sum(each.cpu_times()[:2]) for each in both)

        print("{}", flush=True)
        for line in sys.stdin:
            pruning.oldest_kept = lambda _, line=line: float(line)  # the simulated calendar
            began = clocks()
            with task_records_kept(wait=True):
                refresh(folder)
                refreshed = clocks()
                date = plan(folder)["date"]
            ended = clocks()
            spent = {"wall": ended[0] - began[0], "refresh": refreshed[1] - began[1]}
            spent |= {"plan": ended[1] - refreshed[1], "yardstick": _yardstick()}
            print(json.dumps(spent | {"date": date}), flush=True)


def _yardstick():
    """Processor seconds for work that is the same every day."""
    began = time.thread_time()
    for _ in range(100):
        sorted(str(number * 7919 % 1009) for number in range(2000))
    return time.thread_time() - began


if __name__ == "__main__":
    try:
        main(sys.argv[1])
    finally:
        os._exit(0)  # a normal exit would wait to send Prefect's logs to the stopped server
