"""The same listing through dlt, tuned: five threads, a CSV load, and a table with no index.

Usage: DATABASE_URL=... python dlt_load.py URL RECORDS PAGE_PARAM FIRST_PAGE PAGES TOKEN
"""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

os.environ["RUNTIME__DLTHUB_TELEMETRY"] = "false"

import dlt
import requests

URL, RECORDS, PAGE_PARAM, FIRST_PAGE, PAGES, TOKEN = sys.argv[1:]
own = threading.local()


def page(index):
    if not hasattr(own, "session"):
        own.session = requests.Session()
        own.session.headers["Authorization"] = f"Bearer {TOKEN}"
    reply = own.session.get(URL, params={PAGE_PARAM: int(FIRST_PAGE) + index}, timeout=60)
    reply.raise_for_status()
    return reply.json()[RECORDS]


@dlt.resource(write_disposition="replace")
def records():
    yield page(0)
    with ThreadPoolExecutor(5) as pool:
        yield from pool.map(page, range(1, int(PAGES)))


postgres = dlt.destinations.postgres(os.environ["DATABASE_URL"].replace("///", "//pagemirror:none@localhost/", 1))
dlt.pipeline("bench", destination=postgres, dataset_name="peer").run(records(), loader_file_format="csv")
