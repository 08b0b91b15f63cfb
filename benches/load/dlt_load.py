"""The same listing through dlt, tuned: five threads, a CSV load, and a table with no index.

Usage: DATABASE_URL=... python dlt_load.py BASE_URL TOKEN
"""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

os.environ["RUNTIME__DLTHUB_TELEMETRY"] = "false"

import dlt
import requests

BASE_URL, TOKEN = sys.argv[1:]
own = threading.local()


def page(index):
    if not hasattr(own, "session"):
        own.session = requests.Session()
        own.session.headers["Authorization"] = f"Bearer {TOKEN}"
    reply = own.session.get(f"{BASE_URL}/assignments", params={"pageIndex": index}, timeout=60)
    reply.raise_for_status()
    return reply.json()


@dlt.resource(write_disposition="replace")
def assignments():
    first = page(None)
    yield first["assignments"]
    with ThreadPoolExecutor(5) as pool:
        for later in pool.map(page, range(1, first["totalPages"])):
            yield later["assignments"]


postgres = dlt.destinations.postgres(os.environ["DATABASE_URL"].replace("///", "//pagemirror:none@localhost/", 1))
dlt.pipeline("bench", destination=postgres, dataset_name="dlt").run(assignments(), loader_file_format="csv")
